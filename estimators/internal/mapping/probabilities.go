package mapping

import (
	"fmt"
	"math"
)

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
