package kalman_test

import (
	"fmt"
	"log"
	"math"

	"github.com/kalmanflow/kalmanflow/estimators"
	"github.com/kalmanflow/kalmanflow/estimators/kalman"
)

// The first four years of the Nile's flow, as a level that wanders.
var (
	nile    = []float64{1120, 1160, 963, 1210}
	wander  = &estimators.LinearMotion{Transition: estimators.Diagonal(1), Noise: estimators.Diagonal(1469.1)}
	gauge   = &estimators.LinearSensor{Observation: estimators.Diagonal(1), Noise: estimators.Diagonal(15099)}
	unknown = estimators.Gaussian{Mean: []float64{0}, Covariance: estimators.Diagonal(math.Inf(1))}
)

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}

func ExampleFilter() {
	filter := must(kalman.New(unknown))
	var belief estimators.Gaussian
	for year, flow := range nile {
		if year > 0 {
			if err := filter.Predict(wander, nil); err != nil {
				log.Fatal(err)
			}
		}
		innovation := must(filter.Update(gauge, []float64{flow}, nil))
		filter.Belief(&belief)
		fmt.Printf("%.1f ± %.1f, log-likelihood %.3f\n", belief.Mean[0], math.Sqrt(belief.Covariance.At(0, 0)), innovation.LogLikelihood)
	}
	// Output:
	// 1120.0 ± 122.9, log-likelihood -0.919
	// 1140.9 ± 88.9, log-likelihood -6.126
	// 1072.8 ± 76.0, log-likelihood -6.618
	// 1117.3 ± 70.0, log-likelihood -6.347
}

func ExampleFilter_Forecast() {
	filter := must(kalman.New(estimators.Gaussian{Mean: []float64{10}, Covariance: estimators.Diagonal(4)}))
	heater := &estimators.LinearMotion{Transition: estimators.Diagonal(0.5), Control: estimators.Diagonal(3), Noise: estimators.Diagonal(1)}
	for _, belief := range must(filter.Forecast(heater, []float64{1}, 2)) {
		fmt.Println(belief.Mean[0], belief.Covariance.At(0, 0))
	}
	// Output:
	// 8 2
	// 7 1.5
}

func ExampleSmooth() {
	// A level read as 0, not read, then read as 8.
	walk := &estimators.LinearMotion{Transition: estimators.Diagonal(1), Noise: estimators.Diagonal(1)}
	sensors := []*estimators.LinearSensor{{Observation: estimators.Diagonal(1), Noise: estimators.Diagonal(1)}}
	smoothed, _, err := kalman.Smooth(unknown, []kalman.Step{
		{Sensors: sensors, Readings: [][]float64{{0}}},
		{Motion: walk},
		{Motion: walk, Sensors: sensors, Readings: [][]float64{{8}}},
	})
	if err != nil {
		log.Fatal(err)
	}
	for _, step := range smoothed {
		fmt.Printf("mean %.2f, variance %.2f\n", step.Mean[0], step.Covariance.At(0, 0))
	}
	// Output:
	// mean 2.00, variance 0.75
	// mean 4.00, variance 1.00
	// mean 6.00, variance 0.75
}

func ExampleLeap() {
	leap := must(kalman.Leap(wander, 1_000_000_000))
	fmt.Printf("%.5g\n", leap.Noise.At(0, 0))
	// Output: 1.4691e+12
}

func ExampleContinuousMotion() {
	// Position and velocity, with white noise in the acceleration.
	coasting := &kalman.ContinuousMotion{
		Drift: estimators.Matrix{Rows: 2, Cols: 2, Data: []float64{0, 1, 0, 0}},
		Noise: estimators.Diagonal(0, 1),
	}
	motion := must(coasting.Over(3))
	fmt.Printf("%.4g %.4g\n", motion.Transition.Data, motion.Noise.Data)
	// Output: [1 3 0 1] [9 4.5 4.5 3]
}

func ExampleStationary() {
	prior := must(kalman.Stationary(&estimators.LinearMotion{
		Transition: estimators.Diagonal(0.5), Offset: []float64{1}, Noise: estimators.Diagonal(3),
	}))
	fmt.Printf("%.4g %.4g\n", prior.Mean, prior.Covariance.Data)
	// Output: [2] [4]
}
