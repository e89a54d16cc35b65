package discrete_test

import (
	"fmt"

	"github.com/kalmanflow/kalmanflow/estimators"
	"github.com/kalmanflow/kalmanflow/estimators/discrete"
)

// A robot sees a door open, pulls it, and sees it open again. Each action has its own motion.
func Example() {
	filter, err := discrete.New([]float64{0.5, 0.5}) // open, shut
	if err != nil {
		panic(err)
	}
	pull, err := discrete.NewTable(estimators.Matrix{Rows: 2, Cols: 2, Data: []float64{1, 0, 0.5, 0.5}})
	if err != nil {
		panic(err)
	}
	looksOpen := []float64{0.6, 0.4}
	if _, err := filter.Update(looksOpen); err != nil {
		panic(err)
	}
	filter.Mark()
	if err := filter.Predict(pull); err != nil {
		panic(err)
	}
	if _, err := filter.Update(looksOpen); err != nil {
		panic(err)
	}
	filter.Mark()
	fmt.Printf("now %.3f\n", filter.Probabilities(nil))
	fmt.Printf("smoothed %.3f, path %v\n", filter.Smooth(nil), filter.Path())
	// Output:
	// now [0.857 0.143]
	// smoothed [[0.643 0.357] [0.857 0.143]], path [0 0]
}
