package system

import (
	"fmt"
	"slices"

	"github.com/kalmanflow/kalmanflow/estimators"
	"github.com/kalmanflow/kalmanflow/internal/algebra/dense"
	"github.com/kalmanflow/kalmanflow/internal/algebra/gap"
	"github.com/kalmanflow/kalmanflow/internal/pipeline/engine"
	"github.com/kalmanflow/kalmanflow/internal/schemas/model"
)

// Prior evaluates the belief at an entity's first record.
type Prior struct {
	// Diffuse and Stationary list the states of each kind.
	Diffuse, Stationary []int

	motion *Motion
	varies bool
	belief estimators.Gaussian
	// The stationary states are taken by themselves.
	dynamics, noise estimators.Matrix
	forever         gap.Move
	solver          gap.Solver
}

// NewPrior returns the evaluator of m's prior, whose stationary states follow the
// given motion with the controls at zero. It fails if they are not stable.
func NewPrior(m *model.Model, motion *Motion) (*Prior, error) {
	p := &Prior{motion: motion}
	for state, kind := range m.Prior.Kinds {
		switch kind {
		case model.Diffuse:
			p.Diffuse = append(p.Diffuse, state)
		case model.Stationary:
			p.Stationary = append(p.Stationary, state)
		case model.Known:
		}
	}
	p.varies = m.Prior.Mean.Varies() || m.Prior.Covariance.Varies() ||
		p.Stationary != nil && (motion.fielded || motion.offset.UsesFields())
	p.belief.Mean = make([]float64, len(m.States))
	p.belief.Covariance = estimators.NewMatrix(len(m.States), len(m.States))
	if p.varies {
		return p, nil
	}
	return p, p.solve(&engine.Step{Seconds: m.Step.Seconds()})
}

// Varies reports whether the prior depends on the first record.
func (p *Prior) Varies() bool { return p.varies }

// At returns the prior, zero for diffuse states, of an entity that starts with
// the given step.
func (p *Prior) At(step *engine.Step) (*estimators.Gaussian, error) {
	if p.varies {
		return &p.belief, p.solve(step)
	}
	return &p.belief, nil
}

func (p *Prior) solve(step *engine.Step) error {
	o := p.motion
	m := o.model
	o.scope = model.Scope{Seconds: step.Seconds, Fields: step.Values}
	m.Prior.Mean.Eval(p.belief.Mean, &o.scope)
	m.Prior.Covariance.Eval(p.belief.Covariance.Data, &o.scope)
	switch {
	case !dense.Finite(p.belief.Mean) || !dense.Finite(p.belief.Covariance.Data):
		return notFinite("the prior", m, step.Values)
	case m.Prior.Covariance.Varies() && !o.valid(p.belief.Covariance):
		return notCovariance("the prior's covariance")
	case p.Stationary == nil:
		return nil
	case !o.dynamics.Given():
		return fmt.Errorf("prior: a stationary state needs a transition or drift")
	}
	// Where there is no step, a motion written in dt settles alike for any.
	if o.scope.Seconds == 0 {
		o.scope.Seconds = 1
	}
	dynamics, err := o.rates()
	if err != nil {
		return err
	}
	size := len(p.Stationary)
	dense.Reshape(&p.dynamics, size, size)
	dense.Reshape(&p.noise, size, size)
	for a, i := range p.Stationary {
		for b, j := range p.Stationary {
			p.dynamics.Set(a, b, dynamics.At(i, j))
			p.noise.Set(a, b, o.density.At(i, j))
		}
		for j, v := range dense.Row(dynamics, i) {
			if v != 0 && !slices.Contains(p.Stationary, j) {
				return fmt.Errorf("prior: %s cannot be stationary, as it is driven by %s, which is not", m.States[i], m.States[j])
			}
		}
	}
	if err := p.solver.Forever(&p.forever, p.dynamics, p.noise, o.continuous); err != nil {
		return fmt.Errorf("prior: %w; use a diffuse prior, or give a mean and covariance", err)
	}
	offset := evaluate(o.offset, &o.scope, &o.first)
	for a, i := range p.Stationary {
		p.belief.Mean[i] = 0
		for b, j := range p.Stationary {
			p.belief.Covariance.Set(i, j, p.forever.Noise.At(a, b))
			if offset.Rows > 0 {
				p.belief.Mean[i] += p.forever.Input.At(a, b) * orElse(offset.Data[j], 0)
			}
		}
	}
	return nil
}
