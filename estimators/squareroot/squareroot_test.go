package squareroot_test

import (
	"math"
	"testing"

	"github.com/kalmanflow/kalmanflow/estimators"
	"github.com/kalmanflow/kalmanflow/estimators/internal/suite"
	"github.com/kalmanflow/kalmanflow/estimators/squareroot"
)

// Fitting a line to N readings has a known covariance. The prior is 10²⁴ times the
// sensor's variance, and after ten million steps the two states' variances differ by 10¹³.
func TestALongRunStaysDefiniteAndRight(t *testing.T) {
	const noise = 1e-8
	steps := 3e5
	if *suite.Soak {
		steps = 1e7
	}
	f := suite.Must(squareroot.New(estimators.Gaussian{Mean: []float64{0, 0}, Covariance: estimators.Diagonal(1e16, 1e16)}))
	motion := &estimators.LinearMotion{Transition: suite.Rows([]float64{1, 1}, []float64{0, 1}), Noise: estimators.Diagonal(0, 0)}
	sensor := &estimators.LinearSensor{Observation: suite.Rows([]float64{1, 0}), Noise: estimators.Diagonal(noise)}
	var belief estimators.Gaussian
	reading := []float64{0}
	for n := 1.0; n <= steps; n++ {
		reading[0] = n / 4
		suite.Check(f.Predict(motion, nil))
		suite.Must(f.Update(sensor, reading, nil))
		f.Belief(&belief)
		p := belief.Covariance.Data
		if !(p[0] > 0 && p[0]*p[3] > p[1]*p[2]) {
			t.Fatalf("step %v: the covariance %v is not positive definite", n, p)
		}
		worst := max(math.Abs(p[0]*n*(n+1)/(4*n-2)/noise-1), math.Abs(p[1]*n*(n+1)/6/noise-1), math.Abs(p[3]*n*(n*n-1)/12/noise-1))
		if n > 1 && !(worst < 1e-8) {
			t.Fatalf("step %v: the covariance %v is off by %v", n, p, worst)
		}
	}
	suite.Near(t, "mean", belief.Mean, []float64{steps / 4, 0.25}, 1e-12)
}
