package imm_test

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/kalmanflow/kalmanflow/estimators"
	"github.com/kalmanflow/kalmanflow/estimators/imm"
	"github.com/kalmanflow/kalmanflow/estimators/internal/suite"
	"github.com/kalmanflow/kalmanflow/estimators/kalman"
)

type row = []float64

var (
	cruise = suite.Rows(row{1, 1}, row{0, 1})
	motion = &imm.Motion{
		Switching: suite.Rows(row{0.9, 0.1}, row{0.3, 0.7}),
		Modes: []estimators.Motion{
			&estimators.LinearMotion{Transition: cruise, Noise: estimators.Diagonal(0.01, 0.01)},
			&estimators.LinearMotion{Transition: cruise, Noise: estimators.Diagonal(0.01, 4)},
		},
	}
	gauge = &estimators.LinearSensor{Observation: suite.Rows(row{1, 0}), Noise: estimators.Diagonal(0.25)}
	prior = estimators.Gaussian{Mean: row{0, 0}, Covariance: estimators.Diagonal(1, 1)}
)

// exact mixes one Kalman smoother per sequence of modes. For each step it returns
// the mean position, the mean speed and the probability of the second mode.
func exact(motion *imm.Motion, readings row) (estimates []row, logLikelihood float64) {
	estimates = make([]row, len(readings))
	for i := range estimates {
		estimates[i] = make(row, 3)
	}
	var total float64
	for modes := range 2 << len(readings) {
		f, weight := suite.Must(kalman.New(prior)), 0.5
		for i, reading := range readings {
			from, to := modes>>i&1, modes>>(i+1)&1
			suite.Check(f.Predict(motion.Modes[to], nil))
			weight *= motion.Switching.At(from, to) * math.Exp(suite.Must(f.Update(gauge, row{reading}, nil)).LogLikelihood)
			f.Mark()
		}
		total += weight
		for i, g := range suite.Must(f.Smooth()) {
			floats.AddScaled(estimates[i], weight, row{g.Mean[0], g.Mean[1], float64(modes >> (i + 1) & 1)})
		}
	}
	for _, estimate := range estimates {
		floats.Scale(1/total, estimate)
	}
	return estimates, math.Log(total)
}

func run(motion *imm.Motion, readings row) (filtered, smoothed []row, logLikelihood float64) {
	f := suite.Must(imm.New(prior, row{0.5, 0.5}, imm.Options{}))
	for _, reading := range readings {
		suite.Check(f.Predict(motion, nil))
		logLikelihood += suite.Must(f.Update(gauge, row{reading}, nil)).LogLikelihood
		f.Mark()
		filtered = append(filtered, append(suite.Belief(f).Mean, f.Probabilities(nil)[1]))
	}
	for _, estimate := range suite.Must(f.Smooth()) {
		smoothed = append(smoothed, append(estimate.Mean, estimate.Probabilities[1]))
	}
	return filtered, smoothed, logLikelihood
}

var turn = row{0, 0.2, -0.1, 0.1, 3, 6.2, 9, 12.1}

func TestWithoutSwitchingTheAnswerIsExact(t *testing.T) {
	fixed := &imm.Motion{Switching: estimators.Diagonal(1, 1), Modes: motion.Modes}
	readings := row{0, 0.2, 1.1, 0.4, 2}
	want, wantLog := exact(fixed, readings)
	_, smoothed, logLikelihood := run(fixed, readings)
	suite.Near(t, "smoothed", append(slices.Concat(smoothed...), logLikelihood), append(slices.Concat(want...), wantLog), 1e-11)
}

func TestTheSmootherComesCloseToTheExactMixture(t *testing.T) {
	want, _ := exact(motion, turn)
	filtered, smoothed, _ := run(motion, turn)
	before, after := floats.Distance(slices.Concat(filtered...), slices.Concat(want...), 2), floats.Distance(slices.Concat(smoothed...), slices.Concat(want...), 2)
	if after > before/4 {
		t.Fatalf("the filter is %v from the exact smoothed answer, and the smoother %v", before, after)
	}
}

// A mixture's errors are not Gaussian, so the bounds take their own spread in place of chi-square's.
func TestNEESAndNISLieInsideTheirBounds(t *testing.T) {
	nees, nis := consistency(&imm.Motion{Switching: estimators.Diagonal(1, 1), Modes: motion.Modes})
	if math.Abs(nees) > 2.58 || math.Abs(nis) > 2.58 {
		t.Errorf("without switching, NEES is %.1f standard errors off and NIS %.1f", nees, nis)
	}
	// Merging the modes' beliefs is an approximation, under which NIS runs low.
	if nees, nis = consistency(motion); math.Abs(nees) > 2.58 || nis > 2.58 {
		t.Errorf("with switching, NEES is %.1f standard errors off and NIS %.1f", nees, nis)
	}
}

// consistency returns by how many standard errors the mean NEES and NIS exceed their degrees of freedom.
func consistency(motion *imm.Motion) (float64, float64) {
	const runs, steps = 1500, 6
	random := rand.New(rand.NewPCG(5, 6))
	var nees, nis row
	for range runs {
		f := suite.Must(imm.New(prior, row{0.5, 0.5}, imm.Options{}))
		x, v, mode := random.NormFloat64(), random.NormFloat64(), random.IntN(2)
		var score estimators.Innovation
		for range steps {
			if mode = 1 - mode; random.Float64() < motion.Switching.At(1-mode, 1-mode) {
				mode = 1 - mode
			}
			x, v = x+v+0.1*random.NormFloat64(), v+row{0.1, 2}[mode]*random.NormFloat64()
			suite.Check(f.Predict(motion, nil))
			score = suite.Must(f.Update(gauge, row{x + 0.5*random.NormFloat64()}, nil))
		}
		g := suite.Belief(f)
		dx, dv, p := x-g.Mean[0], v-g.Mean[1], g.Covariance.Data
		nees, nis = append(nees, (dx*dx*p[3]-2*dx*dv*p[1]+dv*dv*p[0])/(p[0]*p[3]-p[1]*p[1])), append(nis, score.NIS)
	}
	return (stat.Mean(nees, nil) - 2) / stat.StdErr(stat.StdDev(nees, nil), runs), (stat.Mean(nis, nil) - 1) / stat.StdErr(stat.StdDev(nis, nil), runs)
}

func TestAFailedModeLeavesTheBeliefAlone(t *testing.T) {
	f := suite.Must(imm.New(prior, row{0.5, 0.5}, imm.Options{}))
	before := f.Save(nil)
	for _, bad := range []*imm.Motion{
		nil, {Switching: motion.Switching}, {Switching: cruise, Modes: motion.Modes},
		{Switching: motion.Switching, Modes: []estimators.Motion{motion.Modes[0], nil}},
	} {
		if f.Predict(bad, nil) == nil || !slices.Equal(f.Save(nil), before) {
			t.Errorf("took %+v", bad)
		}
	}
}
