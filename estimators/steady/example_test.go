package steady_test

import (
	"fmt"
	"math"

	"github.com/kalmanflow/kalmanflow/estimators"
	"github.com/kalmanflow/kalmanflow/estimators/steady"
)

// For this random walk the steady gain is one half, from the first reading on.
// After a missed reading it is larger, and then settles again.
func Example() {
	walk := &estimators.LinearMotion{Transition: estimators.Diagonal(1), Noise: estimators.Diagonal(1)}
	gauge := &estimators.LinearSensor{Observation: estimators.Diagonal(1), Noise: estimators.Diagonal(2)}
	filter, err := steady.New(walk, []*estimators.LinearSensor{gauge}, []float64{0})
	if err != nil {
		panic(err)
	}
	var belief estimators.Gaussian
	for _, reading := range []float64{8, 8, math.NaN(), 8} {
		if _, err := filter.Update(gauge, []float64{reading}, nil); err != nil {
			panic(err)
		}
		filter.Belief(&belief)
		fmt.Printf("%.1f with variance %.1f\n", belief.Mean[0], belief.Covariance.At(0, 0))
		if err := filter.Predict(walk, nil); err != nil {
			panic(err)
		}
	}
	// Output:
	// 4.0 with variance 1.0
	// 6.0 with variance 1.0
	// 6.0 with variance 2.0
	// 7.2 with variance 1.2
}
