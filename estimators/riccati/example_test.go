package riccati_test

import (
	"fmt"

	"github.com/kalmanflow/kalmanflow/estimators"
	"github.com/kalmanflow/kalmanflow/estimators/riccati"
)

// The gain that steers a frictionless cart back to rest.
func ExampleRegulator() {
	transition := estimators.Matrix{Rows: 2, Cols: 2, Data: []float64{1, 1, 0, 1}}
	thrust := estimators.Matrix{Rows: 2, Cols: 1, Data: []float64{0.5, 1}}
	gain, _, err := riccati.Regulator(transition, thrust, estimators.Diagonal(1, 0), estimators.Diagonal(1))
	if err != nil {
		panic(err)
	}
	fmt.Printf("u = −%.2f position − %.2f speed\n", gain.At(0, 0), gain.At(0, 1))
	// Output: u = −0.50 position − 1.00 speed
}

// With every coefficient 1, the predicted variance settles at the golden ratio.
func ExampleSolve() {
	one := estimators.Diagonal(1)
	covariance, err := riccati.Solve(one, one, one, one)
	if err != nil {
		panic(err)
	}
	fmt.Printf("%.6f\n", covariance.At(0, 0))
	// Output: 1.618034
}
