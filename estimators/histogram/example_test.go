package histogram_test

import (
	"fmt"

	"github.com/kalmanflow/kalmanflow/estimators"
	"github.com/kalmanflow/kalmanflow/estimators/histogram"
)

// A robot in a corridor passes two doors in a row, which happens in only one place.
func Example() {
	corridor := histogram.Grid{Rows: 1, Columns: 8}
	doors := estimators.Matrix{Rows: 1, Cols: 8, Data: []float64{0, 1, 0, 0, 1, 1, 0, 0}}
	eye, err := histogram.NewWindow(corridor, doors, 1, 1, 0.9)
	if err != nil {
		panic(err)
	}
	forward, err := histogram.NewKernel(corridor, estimators.Matrix{Rows: 1, Cols: 3, Data: []float64{0, 0.1, 0.9}})
	if err != nil {
		panic(err)
	}
	filter, err := histogram.New(corridor, nil)
	if err != nil {
		panic(err)
	}
	for _, seen := range []float64{0, 1, 1} {
		if err := filter.Predict(forward); err != nil {
			panic(err)
		}
		if _, err := filter.Sense(eye, []float64{seen}); err != nil {
			panic(err)
		}
		filter.Mark()
	}
	fmt.Println("cell", filter.Likeliest(), "by way of", filter.Path())
	// Output: cell 5 by way of [3 4 5]
}
