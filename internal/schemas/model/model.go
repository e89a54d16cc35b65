// Package model reads, checks and writes the model file.
package model

import (
	"time"

	"github.com/kalmanflow/kalmanflow/internal/schemas/record"
)

// Kind names a filter.
type Kind string

// The filters.
const (
	Kalman        Kind = "kalman"
	SquareRoot    Kind = "square_root"
	Information   Kind = "information"
	SteadyState   Kind = "steady_state"
	Extended      Kind = "extended"
	Unscented     Kind = "unscented"
	Particle      Kind = "particle"
	MultipleModel Kind = "multiple_model"
	Discrete      Kind = "discrete"
)

// Model is a checked model file with its defaults filled in and its components
// expanded. It never changes once built, so goroutines may share it.
type Model struct {
	Name   string
	Layout record.Layout
	States []string
	// Angles indexes the states that are angles in radians.
	Angles []int
	// Controls indexes the fields that make up u.
	Controls   []int
	Parameters []Parameter
	// Motion is unused where there are Modes.
	Motion    Motion
	Modes     []Mode
	Switching Matrix
	Sensors   []Sensor
	Prior     Prior
	Filter    Filter
	Step      Step
	// Gate is nil when off.
	Gate *Gate
	// Lateness is how far behind its entity's newest record a record may arrive.
	Lateness time.Duration
	// MaxFuture is how far ahead of its arrival a record's time may be.
	MaxFuture time.Duration
	// ExpireAfter is how long an entity may be silent before it is forgotten; 0 is for ever.
	ExpireAfter time.Duration
	// Revisions makes a new value for the same time replace the old one.
	Revisions bool
	Publish   Publish
	// Learn lists the paths to fit, such as "sensors.gps.noise".
	Learn    []string
	Learning Learning
}

// Parameter is a named number, with infinite bounds where the file gives none.
type Parameter struct {
	Name            string
	Value, Min, Max float64
}

// Motion has exactly one of Transition, Drift, Equations and Probabilities.
type Motion struct {
	Transition, Drift, Equations Matrix
	Control, Offset              Matrix
	NoiseGain, Noise             Matrix
	// Probabilities has one matrix, or one per category of the control field.
	Probabilities []Matrix
}

// Mode is one motion of a multiple-model filter.
type Mode struct {
	Name   string
	Motion Motion
}

// Sensor has exactly one of Observation, Equations and Probabilities.
type Sensor struct {
	Name string
	// Fields indexes the model's fields.
	Fields []int
	// Angles indexes this sensor's Fields.
	Angles                 []int
	Observation, Equations Matrix
	Control, Offset        Matrix
	NoiseGain, Noise       Matrix
	// Probabilities has a row per category of the field and a column per state.
	Probabilities Matrix
}

// PriorKind says how the first belief is given.
type PriorKind int

// The kinds of prior.
const (
	Known PriorKind = iota
	Diffuse
	Stationary
)

// Prior is the belief at an entity's first record, before its measurement.
type Prior struct {
	// Kinds has one entry per state, so that a diffuse trend can sit beside a
	// stationary cycle.
	Kinds []PriorKind
	// Mean and Covariance are zero for states that are not Known.
	Mean, Covariance Matrix
	Probabilities    Matrix
}

// Filter is the choice of algorithm and its settings.
type Filter struct {
	Kind               Kind
	Alpha, Beta, Kappa float64
	Iterations         int
	Particles          int
	Seed               uint64
}

// Step is the model's time grid: a Duration, a number of calendar Months, or neither.
type Step struct {
	Duration time.Duration
	Months   int
}

// Gate keeps outliers away from the filter.
type Gate struct {
	Probability  float64
	RecoverAfter int
}

// Publish asks workers for more than the filtered state.
type Publish struct {
	// Lag is how many records back the fixed-lag smoothed state lies.
	Lag int
	// Forecast is how far ahead the forecast lies.
	Forecast Step
}

// Values holds learnable numbers by path, each matrix in full and by rows.
type Values map[string][]float64
