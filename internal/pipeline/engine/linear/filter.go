// Package linear is the engine's Kalman filter and smoother.
package linear

import (
	"errors"

	"github.com/kalmanflow/kalmanflow/internal/algebra/dense"
	"github.com/kalmanflow/kalmanflow/internal/pipeline/engine"
	"github.com/kalmanflow/kalmanflow/internal/pipeline/engine/system"
	"github.com/kalmanflow/kalmanflow/internal/schemas/model"
	"github.com/kalmanflow/kalmanflow/internal/schemas/record"
)

var errBelief = errors.New("the saved belief is not one of this filter's")

// Filter is the Kalman filter of one model, for one goroutine.
type Filter struct {
	layout
	model   *model.Model
	motion  *system.Motion
	sensors []*system.Sensor
	prior   *system.Prior
	slow    *careful
	pass    *Pass
}

// New returns the filter of a linear model.
func New(m *model.Model) (engine.Filter, error) {
	f, err := newFilter(m)
	if err != nil {
		return nil, err
	}
	return f, nil
}

func newFilter(m *model.Model) (*Filter, error) {
	if !m.Linear() || len(m.Modes) > 0 {
		return nil, errors.New("the Kalman filter needs one linear motion and linear sensors")
	}
	f := &Filter{model: m, motion: system.NewMotion(m, &m.Motion), sensors: system.NewSensors(m)}
	var err error
	if f.prior, err = system.NewPrior(m, f.motion); err != nil {
		return nil, err
	}
	f.layout = layout{states: len(m.States), diffuse: len(f.prior.Diffuse)}
	return f, nil
}

// Advance implements engine.Filter.
func (f *Filter) Advance(jobs []engine.Job) {
	for i := range jobs {
		f.advanceCarefully(&jobs[i])
	}
}

// Describe implements engine.Filter.
func (f *Filter) Describe(belief []float64, into *record.Estimate) {
	n := f.states
	into.Mean = append(into.Mean[:0], belief[1:1+n]...)
	into.Covariance, into.Probabilities, into.Likeliest = dense.Resize(into.Covariance, n*n), into.Probabilities[:0], 0
	covariance := dense.View(into.Covariance, n, n)
	if belief[0] == factoredForm {
		f.careful().Load(belief[1:])
		f.slow.Covariance(covariance)
		return
	}
	dense.Unpack(covariance, belief[1+n:])
	for i := 0; i < len(covariance.Data); i += n + 1 {
		// A variance that is truly zero may have been rounded below it.
		if covariance.Data[i] < 0 {
			covariance.Data[i] = 0
		}
	}
}
