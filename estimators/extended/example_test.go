package extended_test

import (
	"fmt"

	"github.com/kalmanflow/kalmanflow/estimators"
	"github.com/kalmanflow/kalmanflow/estimators/extended"
)

// A precise reading of x², far from what was expected. One linearisation
// overshoots; iterating finds the root.
func Example() {
	square := &estimators.NonlinearSensor{
		Function: func(dst, state, _ []float64) { dst[0] = state[0] * state[0] },
		Noise:    estimators.Diagonal(1e-6),
	}
	for _, iterations := range []int{1, 20} {
		prior := estimators.Gaussian{Mean: []float64{1}, Covariance: estimators.Diagonal(4)}
		filter, err := extended.New(prior, extended.Options{Iterations: iterations})
		if err != nil {
			panic(err)
		}
		if _, err := filter.Update(square, []float64{9}, nil); err != nil {
			panic(err)
		}
		var belief estimators.Gaussian
		filter.Belief(&belief)
		fmt.Printf("%.3f\n", belief.Mean[0])
	}
	// Output:
	// 5.000
	// 3.000
}

// Marks say which moments to smooth.
func Example_smoothing() {
	filter, err := extended.New(estimators.Gaussian{Mean: []float64{1}, Covariance: estimators.Diagonal(1)}, extended.Options{})
	if err != nil {
		panic(err)
	}
	growth := &estimators.NonlinearMotion{
		Function: func(dst, state, _ []float64) { dst[0] = state[0] * state[0] },
		Jacobian: func(dst estimators.Matrix, state, _ []float64) { dst.Set(0, 0, 2*state[0]) },
		Noise:    estimators.Diagonal(0.5),
	}
	gauge := &estimators.LinearSensor{Observation: estimators.Diagonal(1), Noise: estimators.Diagonal(0.5)}
	filter.Mark()
	if err := filter.Predict(growth, nil); err != nil {
		panic(err)
	}
	if _, err := filter.Update(gauge, []float64{2}, nil); err != nil {
		panic(err)
	}
	filter.Mark()
	smoothed, err := filter.Smooth()
	if err != nil {
		panic(err)
	}
	for _, belief := range smoothed {
		fmt.Printf("%.2f with variance %.2f\n", belief.Mean[0], belief.Covariance.At(0, 0))
	}
	// Output:
	// 1.40 with variance 0.20
	// 1.90 with variance 0.45
}
