package gap

import (
	"math"

	"github.com/kalmanflow/kalmanflow/internal/algebra/dense"
)

const (
	// shortStep bounds ‖drift‖ × seconds for the power series.
	shortStep = 0.25
	// spareTerms leave a remainder below rounding at shortStep. A chain of
	// integrators delays an entry's first term, which adds up to two per state.
	spareTerms = 15
	mostTerms  = 40
)

// expansion holds the power series in τ = rate × seconds of a continuous motion
// with drift A = rate × Â and noise density W:
//
//	Transition = Σ Âᵏ τᵏ/k!
//	Input      = Σ Âᵏ τᵏ⁺¹/(k+1)! / rate
//	Noise      = Σ Lᵏ(W) τᵏ⁺¹/(k+1)! / rate,   L(X) = Â X + X Âᵀ
type expansion struct {
	states int
	rate   float64
	// powers and noises hold Âᵏ/k! and Lᵏ(W)/(k+1)!, one matrix after another.
	powers, noises []float64
	// nilpotent series end by themselves, so they are exact for any τ.
	nilpotent bool
}

// SetDrift chooses the continuous motion that Flow discretises.
func (s *Solver) SetDrift(drift, density dense.Matrix) {
	n, e := drift.Rows, &s.flow
	e.states = n
	// A power of two scales without rounding.
	_, exponent := math.Frexp(norm(drift))
	e.rate = math.Ldexp(1, max(-500, min(exponent, 1000)))
	dense.Reshape(&s.product, n, n)
	dense.Assign(&s.spare, drift)
	for i := range s.spare.Data {
		s.spare.Data[i] /= e.rate
	}
	terms := min(spareTerms+2*n, mostTerms)

	dense.SetIdentity(s.product)
	e.powers, e.nilpotent = append(e.powers[:0], s.product.Data...), false
	for k := 1; k < terms && !e.nilpotent; k++ {
		dense.Mul(s.product, s.spare, e.last(e.powers))
		if norm(s.product) == 0 {
			// Later powers vanish only by underflow.
			e.nilpotent = k <= n && 2*k <= terms
			break
		}
		for _, v := range s.product.Data {
			e.powers = append(e.powers, v/float64(k))
		}
	}

	e.noises = append(e.noises[:0], density.Data...)
	for k := 1; k < terms; k++ {
		dense.Mul(s.product, s.spare, e.last(e.noises))
		if norm(s.product) == 0 {
			break
		}
		for i := range n {
			for j := range n {
				e.noises = append(e.noises, (s.product.At(i, j)+s.product.At(j, i))/float64(k+1))
			}
		}
	}
}

// Flow sets dst to the exact move over the given time.
func (s *Solver) Flow(dst *Move, seconds float64) {
	tau, doublings := seconds*s.flow.rate, 0
	if !s.flow.nilpotent && tau > shortStep {
		_, doublings = math.Frexp(tau / shortStep)
		tau = math.Ldexp(tau, -doublings)
	}
	s.flow.evaluate(dst, &s.excess, tau)
	for range doublings {
		s.double(dst)
	}
}

func (e *expansion) last(series []float64) dense.Matrix {
	return dense.View(series[len(series)-e.states*e.states:], e.states, e.states)
}

// evaluate sums the series by Horner's rule.
func (e *expansion) evaluate(dst *Move, excess *[]float64, tau float64) {
	n, size := e.states, e.states*e.states
	dense.Reshape(&dst.Transition, n, n)
	dense.Reshape(&dst.Input, n, n)
	dense.Reshape(&dst.Noise, n, n)
	transition, input, noise := dst.Transition.Data[:size], dst.Input.Data[:size], dst.Noise.Data[:size]
	for k := len(e.powers)/size - 1; k > 0; k-- {
		share := 1 / float64(k+1)
		for i, v := range e.powers[k*size:][:size] {
			transition[i] = (transition[i] + v) * tau
			input[i] = (input[i] + v*share) * tau
		}
	}
	for k := len(e.noises)/size - 1; k >= 0; k-- {
		for i, v := range e.noises[k*size:][:size] {
			noise[i] = noise[i]*tau + v
		}
	}
	*excess = dense.Resize(*excess, n)
	for i := range n {
		(*excess)[i] = transition[i*n+i]
		transition[i*n+i]++
		input[i*n+i]++
	}
	seconds := tau / e.rate
	for i := range size {
		input[i] *= seconds
		noise[i] *= seconds
	}
}
