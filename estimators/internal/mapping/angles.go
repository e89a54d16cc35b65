package mapping

import (
	"fmt"
	"math"
)

// Wrap brings each angle of v within half a period of zero.
func Wrap(v, periods []float64) {
	for i, period := range periods {
		if period != 0 && math.Abs(v[i]) > period/2 {
			v[i] = math.Remainder(v[i], period)
		}
	}
}

// Subtract writes a − b, going the short way round for angles.
func Subtract(dst, a, b, periods []float64) {
	for i := range dst {
		dst[i] = a[i] - b[i]
	}
	Wrap(dst, periods)
}

// CheckPeriods accepts no periods, or n that are finite and not negative.
func CheckPeriods(periods []float64, n int) error {
	if len(periods) != 0 && len(periods) != n {
		return fmt.Errorf("there are %d periods for %d values", len(periods), n)
	}
	for _, period := range periods {
		if !(period >= 0) || math.IsInf(period, 0) {
			return fmt.Errorf("a period cannot be %v", period)
		}
	}
	return nil
}
