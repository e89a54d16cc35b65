package squareroot_test

import (
	"fmt"

	"github.com/kalmanflow/kalmanflow/estimators"
	"github.com/kalmanflow/kalmanflow/estimators/squareroot"
)

// Two very precise readings of almost the same sum. In the plain form, their
// covariance H P Hᵀ + R rounds to a singular matrix.
func Example() {
	filter, err := squareroot.New(estimators.Gaussian{Mean: []float64{0, 0}, Covariance: estimators.Diagonal(1, 1)})
	if err != nil {
		panic(err)
	}
	sensor := &estimators.LinearSensor{
		Observation: estimators.Matrix{Rows: 2, Cols: 2, Data: []float64{1, 1, 1, 1 + 1e-9}},
		Noise:       estimators.Diagonal(1e-18, 1e-18),
	}
	if _, err := filter.Update(sensor, []float64{2, 2}, nil); err != nil {
		panic(err)
	}
	var belief estimators.Gaussian
	filter.Belief(&belief)
	fmt.Printf("mean %.2f covariance %.2f\n", belief.Mean, belief.Covariance.Data)
	fmt.Printf("root %.2g\n", filter.Root().Data)
	// Output:
	// mean [1.20 0.80] covariance [0.40 -0.40 -0.40 0.40]
	// root [0.63 0 -0.63 7.1e-10]
}
