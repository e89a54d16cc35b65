// Package estimators holds the types that every filter in its sub-packages
// shares: matrices, Gaussian beliefs, motion models and sensors.
//
// The library is pure mathematics: it does no I/O and reads no clock. A missing
// reading is NaN. Wrong shapes and bad numbers give errors, never panics.
package estimators
