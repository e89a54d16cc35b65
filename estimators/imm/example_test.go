package imm_test

import (
	"fmt"

	"github.com/kalmanflow/kalmanflow/estimators"
	"github.com/kalmanflow/kalmanflow/estimators/imm"
)

// A level that is calm, and now and then jumps.
func Example() {
	prior := estimators.Gaussian{Mean: []float64{0}, Covariance: estimators.Diagonal(1)}
	filter, err := imm.New(prior, []float64{0.9, 0.1}, imm.Options{})
	if err != nil {
		panic(err)
	}
	motion := &imm.Motion{
		Switching: estimators.Matrix{Rows: 2, Cols: 2, Data: []float64{0.95, 0.05, 0.8, 0.2}},
		Modes: []estimators.Motion{
			&estimators.LinearMotion{Transition: estimators.Diagonal(1), Noise: estimators.Diagonal(0.01)},
			&estimators.LinearMotion{Transition: estimators.Diagonal(1), Noise: estimators.Diagonal(400)},
		},
	}
	gauge := &estimators.LinearSensor{Observation: estimators.Diagonal(1), Noise: estimators.Diagonal(1)}
	var belief estimators.Gaussian
	for _, reading := range []float64{0.3, 20, 20.2} {
		if err := filter.Predict(motion, nil); err != nil {
			panic(err)
		}
		if _, err := filter.Update(gauge, []float64{reading}, nil); err != nil {
			panic(err)
		}
		filter.Belief(&belief)
		fmt.Printf("level %.0f, jumping %.1f\n", belief.Mean[0], filter.Probabilities(nil)[1])
	}
	// Output:
	// level 0, jumping 0.0
	// level 20, jumping 1.0
	// level 20, jumping 0.0
}
