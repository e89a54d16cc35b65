package model

import "math"

// Transform is the function of its fields that a sensor models. The zero value
// leaves them as they are.
type Transform string

// The transforms, by their names in the file.
const (
	Log   Transform = "log"
	Log1p Transform = "log1p"
	Asinh Transform = "asinh"
)

// Apply gives the modelled value of a reading, which is not finite if the transform
// does not take that reading.
func (t Transform) Apply(reading float64) float64 {
	switch t {
	case Log:
		return math.Log(reading)
	case Log1p:
		return math.Log1p(reading)
	case Asinh:
		return math.Asinh(reading)
	}
	return reading
}

// Invert gives the reading of a modelled value.
func (t Transform) Invert(value float64) float64 {
	switch t {
	case Log:
		return math.Exp(value)
	case Log1p:
		return math.Expm1(value)
	case Asinh:
		return math.Sinh(value)
	}
	return value
}

// Takes reports whether a reading is missing or in the transform's domain.
func (t Transform) Takes(reading float64) bool {
	outside := t == Log && reading <= 0 || t == Log1p && reading <= -1
	return !outside
}
