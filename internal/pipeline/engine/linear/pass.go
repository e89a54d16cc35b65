package linear

import (
	"fmt"

	"github.com/kalmanflow/kalmanflow/estimators"
	"github.com/kalmanflow/kalmanflow/internal/algebra/dense"
	"github.com/kalmanflow/kalmanflow/internal/algebra/factored"
	"github.com/kalmanflow/kalmanflow/internal/pipeline/engine"
	"github.com/kalmanflow/kalmanflow/internal/schemas/model"
	"github.com/kalmanflow/kalmanflow/internal/schemas/record"
)

// Want chooses the parts of estimators.Smoothed that a pass computes.
type Want = factored.Want

// The parts.
const (
	Moments = factored.Moments
	LagOne  = factored.LagOne
	Scores  = factored.Scores
)

// Visit receives one step of one series. The result is valid during the call.
type Visit func(series, step int, result *estimators.Smoothed)

// Pass runs the filter forward and the smoother back, for one goroutine.
type Pass struct {
	*Filter
	smoother    factored.Smoother
	innovations []estimators.Innovation
}

// NewPass returns the pass of a linear model.
func NewPass(m *model.Model) (*Pass, error) {
	f, err := newFilter(m)
	if err != nil {
		return nil, err
	}
	return &Pass{Filter: f}, nil
}

// Smooth implements engine.Filter.
func (f *Filter) Smooth(series []engine.Series, report func(series, step int, estimate *record.Estimate)) error {
	if f.pass == nil {
		f.pass = &Pass{Filter: f}
	}
	var estimate record.Estimate
	_, err := f.pass.Run(series, Moments, func(series, step int, result *estimators.Smoothed) {
		estimate = record.Estimate{Mean: result.Mean, Covariance: result.Covariance.Data}
		report(series, step, &estimate)
	})
	return err
}

// Run visits every step of every series, each series from its last step to its
// first, and returns the log-likelihood of them all.
func (p *Pass) Run(series []engine.Series, want Want, visit Visit) (float64, error) {
	p.motion.Expand()
	p.innovations = dense.Resize(p.innovations, len(p.sensors))
	total := 0.0
	for i := range series {
		steps, calls := series[i].Steps, 0
		if len(steps) == 0 {
			continue
		}
		if err := p.resume(series[i].Before, &steps[0]); err != nil {
			return 0, err
		}
		err := p.smoother.Smooth(p.slow.Filter, &factored.Run{
			Steps: len(steps),
			Want:  want,
			Apply: func(step int) error {
				if err := p.apply(&steps[step], p.innovations); err != nil {
					return fmt.Errorf("record %d: %w", step+1, err)
				}
				if calls++; calls <= len(steps) {
					for _, innovation := range p.innovations {
						total += innovation.LogLikelihood
					}
				}
				return nil
			},
			Visit: func(step int, result *estimators.Smoothed) { visit(i, step, result) },
		})
		if err != nil {
			return 0, err
		}
	}
	return total, nil
}
