package maximize

import "math"

// DefaultTolerance is the gain in log-likelihood per reading that is not worth seeking.
const DefaultTolerance = 1e-9

// Rounding returns how far a log-likelihood may move through rounding alone.
func Rounding(logLikelihood float64, readings int) float64 {
	return 1e-10 * (math.Abs(logLikelihood) + float64(readings))
}

// Settled reports whether EM has less than enough left to gain, judging by the
// end of its trace. A small step is not enough: the gains must also shrink, and
// the geometric series that they project must be small (Aitken's rule).
func Settled(trace []float64, enough float64) bool {
	n := len(trace)
	if n < 3 || enough <= 0 {
		return false
	}
	gain, before := trace[n-1]-trace[n-2], trace[n-2]-trace[n-3]
	if gain <= 0 {
		return true
	}
	return gain < before && gain/(1-gain/before) < enough
}
