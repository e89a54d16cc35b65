package mapping

import (
	"fmt"
	"math"

	"github.com/kalmanflow/kalmanflow/estimators"
	"github.com/kalmanflow/kalmanflow/internal/algebra/dense"
)

// Zeros makes v a vector of n zeros, in its own memory if that is enough.
func Zeros(v *[]float64, n int) {
	*v = dense.Resize(*v, n)
	clear(*v)
}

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

// CheckSymmetric accepts a symmetric n×n matrix of finite numbers. It is cheap
// enough for every step, and leaves definiteness to the factoring that follows.
func CheckSymmetric(name string, m estimators.Matrix, n int) error {
	if err := dense.CheckShape(name, m, n, n); err != nil {
		return err
	}
	for i := range n {
		for j, a := range dense.Row(m, i)[:i] {
			if b := m.At(j, i); a != b && math.Abs(a-b) > 1e-8*math.Sqrt(math.Abs(m.At(i, i)))*math.Sqrt(math.Abs(m.At(j, j))) {
				return fmt.Errorf("%s is not symmetric", name)
			}
		}
	}
	return nil
}

// Distribution returns the logarithms of probabilities that sum to 1.
func Distribution(name string, probabilities []float64) ([]float64, error) {
	total, err := CheckDistribution(name, probabilities)
	if err != nil {
		return nil, err
	}
	logs := make([]float64, len(probabilities))
	for i, p := range probabilities {
		logs[i] = math.Log(p / total)
	}
	return logs, nil
}

// CheckDistribution accepts probabilities that sum to 1 but for rounding, and returns their sum.
func CheckDistribution(name string, probabilities []float64) (total float64, err error) {
	for _, p := range probabilities {
		if !(p >= 0) {
			return 0, fmt.Errorf("%s: %v is not a probability", name, p)
		}
		total += p
	}
	if math.Abs(total-1) > 1e-3 {
		return 0, fmt.Errorf("%s: the probabilities sum to %v, not 1", name, total)
	}
	return total, nil
}

// Normalise shifts log weights so that the weights sum to 1, and returns the
// logarithm of their former sum: −Inf, with nothing changed, if all were zero.
func Normalise(logs []float64) float64 {
	top := math.Inf(-1)
	for _, x := range logs {
		if x > top {
			top = x
		}
	}
	if math.IsInf(top, 0) {
		return top
	}
	var sum float64
	for _, x := range logs {
		sum += math.Exp(x - top)
	}
	rest := math.Log(sum)
	for i, x := range logs {
		logs[i] = (x - top) - rest // in this order, as top may be too large for rest to change it
	}
	return top + rest
}

// Normalised reports whether logs could have come from Normalise: none is NaN or
// above zero, and the largest is at least its share.
func Normalised(logs []float64) bool {
	top := math.Inf(-1)
	for _, x := range logs {
		top = max(top, x)
	}
	return top <= 1e-9 && top >= -math.Log(float64(len(logs)))-1e-9
}

// Row is dense.Row for the per-record path. A Matrix is too large for registers,
// so passing one by value costs more than the arithmetic of a small model.
func Row(m *estimators.Matrix, i int) []float64 { return m.Data[i*m.Cols : (i+1)*m.Cols] }

// Reshape is dense.Reshape for the same path.
func Reshape(m *estimators.Matrix, rows, cols int) {
	m.Rows, m.Cols = rows, cols
	Zeros(&m.Data, rows*cols)
}
