package particle

import (
	"fmt"
	"math"
	"slices"
	"testing"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/kalmanflow/kalmanflow/estimators"
	"github.com/kalmanflow/kalmanflow/estimators/internal/suite"
	"github.com/kalmanflow/kalmanflow/estimators/kalman"
)

type row = []float64

func identity(dst, x, _ row) { copy(dst, x) }

func standard(particles int) *Filter {
	return suite.Must(New(suite.Scalar(0, 1), Options{Particles: particles, Seed: 2}))
}

func TestUpdatesMatchIntegration(t *testing.T) {
	const reading = 3
	for name, c := range map[string]struct {
		sensor     estimators.NonlinearSensor
		likelihood func(x float64) float64
	}{
		"Student-t": {
			estimators.NonlinearSensor{Function: identity, Noise: estimators.Diagonal(0.25), Freedom: 3},
			func(x float64) float64 { return distuv.StudentsT{Mu: x, Sigma: 0.5, Nu: 3}.Prob(reading) },
		},
		"volatility": {
			estimators.NonlinearSensor{Function: func(dst, x, _ row) { dst[0] = math.Exp(x[0]/2) * x[1] }, Noise: estimators.Diagonal(4), NoiseInputs: true},
			func(x float64) float64 { return distuv.Normal{Sigma: 2 * math.Exp(x/2)}.Prob(reading) },
		},
		"two peaks": {
			estimators.NonlinearSensor{Function: func(dst, x, _ row) { dst[0] = 3 * math.Abs(x[0]) }, Noise: estimators.Diagonal(1)},
			func(x float64) float64 { return distuv.Normal{Mu: 3 * math.Abs(x), Sigma: 1}.Prob(reading) },
		},
		"undefined below zero": {
			estimators.NonlinearSensor{Function: func(dst, x, _ row) { dst[0] = 3 * math.Sqrt(x[0]) }, Noise: estimators.Diagonal(1)},
			func(x float64) float64 {
				if x < 0 {
					return 0
				}
				return distuv.Normal{Mu: 3 * math.Sqrt(x), Sigma: 1}.Prob(reading)
			},
		},
	} {
		var mass, mean, square float64
		for x := -8.0; x < 8; x += 0.001 {
			p := 0.001 * distuv.UnitNormal.Prob(x) * c.likelihood(x)
			mass, mean, square = mass+p, mean+p*x, square+p*x*x
		}
		mean, square = mean/mass, square/mass
		f := standard(100_000)
		score := suite.Must(f.Update(&c.sensor, row{reading}, nil))
		suite.Near(t, name, append(suite.Flat(suite.Belief(f)), score.LogLikelihood), row{mean, square - mean*mean, math.Log(mass)}, 0.02)
	}
}

func TestStudentNoiseHasTheRightTails(t *testing.T) {
	f := suite.Must(New(suite.Scalar(0, 0), Options{Particles: 50_000}))
	suite.Check(f.Predict(&estimators.NonlinearMotion{Function: identity, Noise: estimators.Diagonal(4), Freedom: 2}, nil))
	points, _ := f.Particles()
	slices.Sort(points.Data)
	for i, x := range points.Data { // Kolmogorov-Smirnov, at 1%
		if p := (distuv.StudentsT{Sigma: 2, Nu: 2}).CDF(x); math.Abs(p-float64(i)/50_000) > 1.63/math.Sqrt(50_000) {
			t.Fatalf("draw %d in order is at the quantile %v", i, p)
		}
	}
}

func TestResamplingWaitsUntilHalfTheParticlesAreSpent(t *testing.T) {
	still := &estimators.NonlinearMotion{Function: identity, Noise: estimators.Diagonal(0)}
	for noise, resampled := range map[float64]bool{10: false, 0.01: true} {
		f := standard(1000)
		suite.Must(f.Update(&estimators.NonlinearSensor{Function: identity, Noise: estimators.Diagonal(noise)}, row{0.5}, nil))
		before, weights := f.Particles()
		suite.Check(f.Predict(still, nil))
		after, _ := f.Particles()
		if equal := f.EffectiveSize() > 999.999; equal != resampled {
			t.Fatalf("noise %v: effective size %v", noise, f.EffectiveSize())
		}
		copies := map[float64]float64{}
		for _, x := range after.Data {
			copies[x]++
		}
		for i, x := range before.Data { // systematic resampling is never a whole copy off
			if resampled && math.Abs(copies[x]-1000*weights[i]) >= 1 {
				t.Fatalf("weight %v got %v copies", weights[i], copies[x])
			}
		}
	}
}

func TestAReadingThatUnderflowsEveryWeight(t *testing.T) {
	f := standard(100)
	points, _ := f.Particles()
	score := suite.Must(f.Update(&estimators.NonlinearSensor{Function: identity, Noise: estimators.Diagonal(1)}, row{1e6}, nil))
	nearest := slices.Max(points.Data)
	suite.Near(t, "belief", row{suite.Belief(f).Mean[0], score.LogLikelihood}, row{nearest, distuv.UnitNormal.LogProb(1e6-nearest) - math.Log(100)}, 1e-12)
}

func TestWeighRefusesNoFunction(t *testing.T) {
	if _, err := standard(10).Weigh(nil); err == nil {
		t.Error("no error")
	}
}

// Following true parents alone, 200 steps would leave a handful of paths at the start.
func TestBackwardSamplingKeepsEarlyPathsApart(t *testing.T) {
	walk := &estimators.LinearMotion{Transition: estimators.Diagonal(1), Noise: estimators.Diagonal(1)}
	gauge := &estimators.LinearSensor{Observation: estimators.Diagonal(1), Noise: estimators.Diagonal(1)}
	var smoothed [2][]estimators.Gaussian
	for i, f := range []estimators.Filter{standard(500), suite.Must(kalman.New(suite.Scalar(0, 1)))} {
		for step := range 200 {
			suite.Must(f.Update(gauge, row{2 * math.Sin(float64(step))}, nil))
			f.Mark()
			suite.Check(f.Predict(walk, nil))
		}
		smoothed[i] = suite.Must(f.Smooth())
	}
	for step := range 20 {
		suite.Near(t, fmt.Sprint("step ", step), suite.Flat(smoothed[0][step]), suite.Flat(smoothed[1][step]), 0.12)
	}
}
