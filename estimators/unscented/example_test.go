package unscented_test

import (
	"fmt"

	"github.com/kalmanflow/kalmanflow/estimators"
	"github.com/kalmanflow/kalmanflow/estimators/unscented"
)

// Noise that enters the function is carried by sigma points too. Drag goes with
// the square of a gust, so on average it slows the boat, which a tangent misses.
func Example() {
	speed := estimators.Gaussian{Mean: []float64{10}, Covariance: estimators.Diagonal(1)}
	filter, err := unscented.New(speed, unscented.Options{})
	if err != nil {
		panic(err)
	}
	drag := &estimators.NonlinearMotion{
		Function: func(dst, state, _ []float64) {
			speed, gust := state[0], state[1]
			dst[0] = speed - gust*gust
		},
		Noise:       estimators.Diagonal(0.5),
		NoiseInputs: true,
	}
	if err := filter.Predict(drag, nil); err != nil {
		panic(err)
	}
	filter.Belief(&speed)
	fmt.Printf("%.2f\n", speed.Mean[0])
	// Output: 9.50
}
