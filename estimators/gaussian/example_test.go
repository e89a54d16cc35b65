package gaussian_test

import (
	"fmt"
	"math"

	"github.com/kalmanflow/kalmanflow/estimators"
	"github.com/kalmanflow/kalmanflow/estimators/gaussian"
)

var pair = estimators.Gaussian{
	Mean:       []float64{1, 2},
	Covariance: estimators.Matrix{Rows: 2, Cols: 2, Data: []float64{5, 4, 4, 5}},
}

func ExampleConditional() {
	first, err := gaussian.Conditional(pair, []int{1}, []float64{7})
	if err != nil {
		panic(err)
	}
	fmt.Printf("%.1f %.1f\n", first.Mean, first.Covariance.Data)
	// Output: [5.0] [1.8]
}

func ExampleFuse() {
	rough := estimators.Gaussian{Mean: []float64{10}, Covariance: estimators.Diagonal(4)}
	fine := estimators.Gaussian{Mean: []float64{15}, Covariance: estimators.Diagonal(1)}
	both, err := gaussian.Fuse(rough, fine)
	if err != nil {
		panic(err)
	}
	fmt.Printf("%.1f %.1f\n", both.Mean, both.Covariance.Data)
	// Output: [14.0] [0.8]
}

func ExampleConfidence() {
	ellipse, err := gaussian.Confidence(pair, 0.95)
	if err != nil {
		panic(err)
	}
	fmt.Printf("%.2f by %.2f, at %.0f°\n", ellipse.Major, ellipse.Minor, ellipse.Angle*180/math.Pi)
	// Output: 7.34 by 2.45, at 45°
}

// The mean of a product includes the covariance of its factors.
func ExampleTransform() {
	product, _, err := gaussian.Transform(pair, 1, func(dst, x []float64) { dst[0] = x[0] * x[1] }, 1, 2, 0)
	if err != nil {
		panic(err)
	}
	fmt.Printf("%.1f\n", product.Mean)
	// Output: [6.0]
}

func ExampleToNatural() {
	natural, err := gaussian.ToNatural(estimators.Gaussian{Mean: []float64{8, 0}, Covariance: estimators.Diagonal(4, math.Inf(1))})
	if err != nil {
		panic(err)
	}
	fmt.Println(natural.Information.Data, natural.Vector)
	// Output: [0.25 0 0 0] [2 0]
}
