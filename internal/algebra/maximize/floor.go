package maximize

import (
	"math"
	"slices"
)

// floorShare is a floor's share of a field's typical variance.
const floorShare = 1e-8

// Spread measures a field's typical movement from one reading to the next, which
// gives variances a scale that follows the data's units.
type Spread struct {
	first, second []float64
	largest       float64
	seen          bool
}

// Add enters one series of the field, NaN where it is missing.
func (s *Spread) Add(readings []float64) {
	last, lastChange := math.NaN(), math.NaN()
	for _, z := range readings {
		if math.IsNaN(z) {
			continue
		}
		s.largest, s.seen = max(s.largest, math.Abs(z)), true
		// Differences within rounding are no movement. NaN fails both tests.
		change, rounding := z-last, 1e-14*math.Abs(z)
		if size := math.Abs(change); size > rounding {
			s.first = append(s.first, size)
		}
		if size := math.Abs(change - lastChange); size > rounding {
			s.second = append(s.second, size)
		}
		last, lastChange = z, change
	}
}

// Scale returns the field's typical variance and the floor beneath it. The
// variance is the square of the median first or second difference, whichever is
// less. A field that never moves has only its size and its declared variance to
// go by. One that was never read gives zeros.
func (s *Spread) Scale(declared float64) (typical, floor float64) {
	if !s.seen {
		return 0, 0
	}
	if declared <= 0 {
		declared = 1
	}
	size := math.Inf(1)
	for _, differences := range [][]float64{s.first, s.second} {
		if len(differences) > 0 {
			slices.Sort(differences)
			size = min(size, differences[len(differences)/2])
		}
	}
	switch square := s.largest * s.largest; {
	case !math.IsInf(size, 1):
		typical = size * size
	case square > 0:
		typical = max(min(square, 1e4*declared), 1e-18*square)
	default:
		typical = declared
	}
	return typical, floorShare * typical
}
