package model

import "github.com/kalmanflow/kalmanflow/estimators"

// Shape is how a covariance was written, which learning keeps.
type Shape int

// The shapes.
const (
	Full Shape = iota
	Diagonal
	Scalar
)

// Matrix is a matrix of the model file, always expanded to its full size. A
// vector is one column. The zero value means that the file left it out.
type Matrix struct {
	// Matrix holds every entry that is the same for all records, those that
	// depend only on parameters included.
	estimators.Matrix
	Shape Shape
	// Fixed marks the entries that learning must leave alone; nil for none.
	Fixed []bool
}

// Given reports whether the file has this matrix.
func (m *Matrix) Given() bool { return m.Rows > 0 }

// Scope holds what an expression can name, besides parameters.
type Scope struct {
	Seconds float64 // dt
	Fields  []float64
	States  []float64
}
