package extended_test

import (
	"math"
	"testing"

	"github.com/kalmanflow/kalmanflow/estimators"
	"github.com/kalmanflow/kalmanflow/estimators/extended"
	"github.com/kalmanflow/kalmanflow/estimators/internal/suite"
)

func TestIteratingReachesTheMostProbableState(t *testing.T) {
	// The log posterior's slope, for a prior N(0, 1) and z = exp(x) + N(0, 0.5) read as 6.
	slope := func(x float64) float64 { return -x + (6-math.Exp(x))*math.Exp(x)/0.5 }
	low, high := 0.0, 3.0
	for range 60 {
		if middle := (low + high) / 2; slope(middle) > 0 {
			low = middle
		} else {
			high = middle
		}
	}
	f := suite.Must(extended.New(suite.Scalar(0, 1), extended.Options{Iterations: 50}))
	suite.Must(f.Update(&estimators.NonlinearSensor{
		Function: func(dst, x, _ []float64) { dst[0] = math.Exp(x[0]) },
		Noise:    estimators.Diagonal(0.5),
	}, []float64{6}, nil))
	suite.Near(t, "belief", suite.Flat(suite.Belief(f)), []float64{low, 1 / (1 + math.Exp(2*low)/0.5)}, 1e-9)
}

func TestNoiseInputsAreLinearised(t *testing.T) {
	f := suite.Must(extended.New(suite.Scalar(3, 2), extended.Options{}))
	suite.Check(f.Predict(&estimators.NonlinearMotion{
		Function: func(dst, x, u []float64) { dst[0] = x[0]*(1+x[1]) + u[0]*x[2] },
		Noise:    suite.Rows([]float64{0.1, 0.05}, []float64{0.05, 0.2}), NoiseInputs: true,
	}, []float64{2}))
	suite.Near(t, "belief", suite.Flat(suite.Belief(f)), []float64{3, 2 + 9*0.1 + 2*3*2*0.05 + 4*0.2}, 1e-9)
}
