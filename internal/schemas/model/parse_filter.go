package model

import (
	"fmt"
	"slices"
	"strconv"
)

// readFilter chooses the algorithm, once the rest of the model is known.
func (p *parser) readFilter() {
	v := p.root.get("filter")
	s, kind := section{value: v}, v
	if !v.isScalar() {
		s = v.section("kind", "alpha", "beta", "kappa", "iterations", "particles", "seed")
		kind = s.get("kind")
	}
	f := &p.Filter
	f.Kind = Kind(kind.choice(string(Kalman), string(SquareRoot), string(Information), string(SteadyState),
		string(Extended), string(Unscented), string(Particle), string(MultipleModel), string(Discrete)))
	if natural := p.naturalKind(); f.Kind == "" {
		f.Kind = natural
	} else if why := p.unsuitable(f.Kind, natural); why != "" {
		kind.fail("%s; use %s", why, natural)
		f.Kind = natural
		return
	}

	only := func(key string, kinds ...Kind) value {
		if !slices.Contains(kinds, f.Kind) {
			s.get(key).refuse("is a setting of the %s filter, and this one is %s", kinds[0], f.Kind)
		}
		return s.get(key)
	}
	f.Alpha, f.Beta, f.Kappa = only("alpha", Unscented).positive(1), only("beta", Unscented).finite(2), only("kappa", Unscented).finite(0)
	if n := len(p.States); n > 0 && float64(n)+f.Kappa <= 0 {
		s.get("kappa").fail("must be above minus the number of states, %d", -n)
	}
	f.Iterations = only("iterations", Extended, Information, MultipleModel).integer(1, 1, 1000)
	particles, seed := only("particles", Particle), only("seed", Particle)
	if f.Kind == Particle {
		if f.Particles = particles.integer(1000, 2, maxParticles); f.Particles*len(p.States) > maxBelief {
			particles.fail("particles times states is above the limit of %d", maxBelief)
		}
	}
	if seed.given() {
		var err error
		if f.Seed, err = strconv.ParseUint(seed.text(), 10, 64); err != nil {
			seed.fail("must be a whole number, zero or more")
		}
	}
}

func (p *parser) naturalKind() Kind {
	equations, heavyTails := false, false
	for _, motion := range p.Motions() {
		equations, heavyTails = equations || motion.Equations.Given(), heavyTails || motion.Freedom > 0
	}
	for i := range p.Sensors {
		equations, heavyTails = equations || p.Sensors[i].Equations.Given(), heavyTails || p.Sensors[i].Freedom > 0
	}
	wraps := len(p.Angles)+len(p.Degrees) > 0 || slices.ContainsFunc(p.Sensors, func(s Sensor) bool { return len(s.Angles)+len(s.Degrees) > 0 })
	switch {
	case p.isDiscrete():
		return Discrete
	case p.root.get("modes").given():
		if heavyTails {
			p.root.get("modes").fail("cannot be combined with degrees_of_freedom, which needs the particle filter")
		}
		return MultipleModel
	case heavyTails:
		return Particle
	case equations || wraps:
		return Extended
	}
	return Kalman
}

// unsuitable says why a kind of filter cannot run the model, or returns "".
func (p *parser) unsuitable(kind, natural Kind) string {
	switch {
	case kind == natural:
	case natural == Discrete:
		return "the model has probabilities in place of matrices"
	case natural == MultipleModel:
		return "the model has modes"
	case natural == Particle:
		return "the model has Student-t noise"
	case kind == Discrete:
		return "a discrete filter needs motion.probabilities or a grid"
	case kind == MultipleModel:
		return "a multiple-model filter needs modes"
	case p.Linear() && len(p.Angles)+len(p.Degrees) == 0:
	case natural == Extended && slices.Contains([]Kind{Kalman, SquareRoot, SteadyState}, kind):
		return fmt.Sprintf("the %s filter cannot run equations, or states that are angles", kind)
	}
	return ""
}
