// Package examples holds model files to run and copy, and the tests that hold the
// components they use to outside references.
package examples
