package information_test

import (
	"fmt"

	"github.com/kalmanflow/kalmanflow/estimators"
	"github.com/kalmanflow/kalmanflow/estimators/information"
)

// From no information at all, the filter is weighted least squares: here, a line
// through three points.
func Example() {
	filter, err := information.New(information.None(2), information.Options{})
	if err != nil {
		panic(err)
	}
	var belief estimators.Gaussian
	for x, y := range []float64{1, 3, 4} {
		sensor := &estimators.LinearSensor{
			Observation: estimators.Matrix{Rows: 1, Cols: 2, Data: []float64{1, float64(x)}},
			Noise:       estimators.Diagonal(1),
		}
		if _, err := filter.Update(sensor, []float64{y}, nil); err != nil {
			panic(err)
		}
		filter.Belief(&belief)
		fmt.Printf("intercept %.3f, slope %.3f with variance %.3f\n", belief.Mean[0], belief.Mean[1], belief.Covariance.At(1, 1))
	}
	// Output:
	// intercept 1.000, slope 0.000 with variance +Inf
	// intercept 1.000, slope 2.000 with variance 2.000
	// intercept 1.167, slope 1.500 with variance 0.500
}
