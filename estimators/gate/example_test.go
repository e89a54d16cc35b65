package gate_test

import (
	"fmt"

	"github.com/kalmanflow/kalmanflow/estimators"
	"github.com/kalmanflow/kalmanflow/estimators/gate"
	"github.com/kalmanflow/kalmanflow/estimators/squareroot"
)

// A spike is left out, but a level that has really moved is found again.
func Example() {
	filter, err := squareroot.New(estimators.Gaussian{Mean: []float64{0}, Covariance: estimators.Diagonal(0.1)})
	if err != nil {
		panic(err)
	}
	outliers, err := gate.New(0.999, 2)
	if err != nil {
		panic(err)
	}
	gauge := &estimators.LinearSensor{Observation: estimators.Diagonal(1), Noise: estimators.Diagonal(1)}
	var belief estimators.Gaussian
	var verdict gate.Verdict
	misses := 0
	for _, value := range []float64{0, 90, 0, 50, 50, 50} {
		reading := []float64{value}
		innovation, err := filter.Compare(gauge, reading, nil)
		if verdict, misses = outliers.Judge(innovation, misses); err == nil && verdict == gate.Reacquire {
			err = filter.Widen(gauge, reading, nil)
		}
		if err == nil && verdict != gate.Reject {
			_, err = filter.Update(gauge, reading, nil)
		}
		if err != nil {
			panic(err)
		}
		filter.Belief(&belief)
		fmt.Printf("%.0f ", belief.Mean[0])
	}
	// Output: 0 0 0 0 0 50
}
