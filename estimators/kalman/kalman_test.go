package kalman_test

import (
	"math"
	"reflect"
	"slices"
	"testing"

	"github.com/kalmanflow/kalmanflow/estimators"
	"github.com/kalmanflow/kalmanflow/estimators/kalman"
)

func rows(cols int, data ...float64) estimators.Matrix {
	return estimators.Matrix{Rows: len(data) / cols, Cols: cols, Data: data}
}

func near(t *testing.T, what string, got, want []float64) {
	t.Helper()
	if !slices.EqualFunc(got, want, func(g, w float64) bool { return math.Abs(g-w) <= 1e-11*(1+math.Abs(w)) }) {
		t.Errorf("%s is %v, want %v", what, got, want)
	}
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

var (
	pushed = &estimators.LinearMotion{
		Transition: rows(2, 1, 1, 0, 0.9), Control: rows(1, 0, 2), Offset: []float64{0.5, 0},
		NoiseGain: rows(1, 0.5, 1), Noise: estimators.Diagonal(0.3),
	}
	pair = &estimators.LinearSensor{
		Observation: rows(2, 1, 0, 1, 1), Control: rows(1, 1, 0), Offset: []float64{0, 2}, Noise: rows(2, 1, 0.4, 0.4, 2),
	}
	halfKnown = estimators.Gaussian{Mean: []float64{0, 1}, Covariance: estimators.Diagonal(math.Inf(1), 2)}
	thrust    = []float64{0.25}
)

// With no process noise and a diffuse start, the filter is least squares. The line
// through (0, 1), (1, 3), (2, 4) is 7/6 + 3t/2, with covariance (XᵀX)⁻¹.
func TestDiffuseFilterIsLeastSquares(t *testing.T) {
	motion := &estimators.LinearMotion{Transition: rows(2, 1, 1, 0, 1), Noise: estimators.Diagonal(0, 0)}
	sensors := []*estimators.LinearSensor{{Observation: rows(2, 1, 0), Noise: estimators.Diagonal(1)}}
	smoothed, _, err := kalman.Smooth(estimators.Gaussian{Mean: []float64{0, 0}, Covariance: estimators.Diagonal(math.Inf(1), math.Inf(1))}, []kalman.Step{
		{Sensors: sensors, Readings: [][]float64{{1}}},
		{Motion: motion, Sensors: sensors, Readings: [][]float64{{3}}},
		{Motion: motion, Sensors: sensors, Readings: [][]float64{{4}}},
	})
	check(t, err)
	near(t, "the mean", smoothed[0].Mean, []float64{7.0 / 6, 1.5})
	near(t, "the covariance", smoothed[0].Covariance.Data, []float64{5.0 / 6, -0.5, -0.5, 0.5})
	near(t, "the lag-one covariance", smoothed[1].LagOne.Data, []float64{1.0 / 3, 0, -0.5, 0.5})
	near(t, "the scaled residual", smoothed[1].Sensors[0].Gradient, []float64{1.0 / 3})
}

func TestMarksSmoothAsTheSeriesDoes(t *testing.T) {
	filter := must(kalman.New(halfKnown))
	var steps []kalman.Step
	for i, reading := range [][]float64{{math.NaN(), math.NaN()}, {1, math.NaN()}, {math.NaN(), 6}, {4, 9}} {
		steps = append(steps, kalman.Step{Controls: thrust, Sensors: []*estimators.LinearSensor{pair}, Readings: [][]float64{reading}})
		if i > 0 {
			steps[i].Motion = pushed
			check(t, filter.Predict(pushed, thrust))
		}
		if compared := must(filter.Compare(pair, reading, thrust)); compared != must(filter.Update(pair, reading, thrust)) {
			t.Errorf("step %d: Compare and Update differ", i)
		}
		filter.Mark()
	}
	want, _, err := kalman.Smooth(halfKnown, steps)
	check(t, err)
	for i, got := range must(filter.Smooth()) {
		near(t, "the mean", got.Mean, want[i].Mean)
		near(t, "the covariance", got.Covariance.Data, want[i].Covariance.Data)
	}
	if score := want[2].Sensors[0]; score.Gradient[0] != 0 || score.Gradient[1] == 0 || score.Information.At(0, 0) != 0 {
		t.Errorf("the score of a half-missing reading is %v", score)
	}
}

func TestLeapEqualsSingleSteps(t *testing.T) {
	prior := estimators.Gaussian{Mean: []float64{1, 2}, Covariance: estimators.Diagonal(1, 2)}
	for steps, want := range append([]estimators.Gaussian{prior}, must(must(kalman.New(prior)).Forecast(pushed, thrust, 13))...) {
		got := must(must(kalman.New(prior)).Forecast(must(kalman.Leap(pushed, int64(steps))), thrust, 1))[0]
		near(t, "the mean", got.Mean, want.Mean)
		near(t, "the covariance", got.Covariance.Data, want.Covariance.Data)
	}
}

func TestOrnsteinUhlenbeck(t *testing.T) {
	const rate, density, pull = 0.25, 3.0, 2.0
	process := &kalman.ContinuousMotion{Drift: estimators.Diagonal(-rate), Offset: []float64{pull}, Noise: estimators.Diagonal(density)}
	for _, span := range []float64{0, 1e-9, 1, 30, 1e9} {
		m := must(process.Over(span))
		near(t, "the motion", []float64{m.Transition.Data[0], m.Offset[0], m.Noise.Data[0]},
			[]float64{math.Exp(-rate * span), -pull / rate * math.Expm1(-rate*span), -density / (2 * rate) * math.Expm1(-2*rate*span)})
	}
	settled := must(process.Stationary())
	near(t, "the stationary moments", append(settled.Mean, settled.Covariance.Data...), []float64{pull / rate, density / (2 * rate)})
}

func TestRestoreContinuesExactly(t *testing.T) {
	first, second := must(kalman.New(halfKnown)), must(kalman.New(estimators.Gaussian{Mean: []float64{0, 0}, Covariance: estimators.Diagonal(1, 1)}))
	check(t, first.Predict(pushed, thrust))
	check(t, second.Restore(first.Save(nil)))
	for _, filter := range []*kalman.Filter{first, second} {
		must(filter.Update(pair, []float64{1, 2}, thrust))
	}
	if !slices.Equal(first.Save(nil), second.Save(nil)) {
		t.Errorf("%v, want %v", second.Save(nil), first.Save(nil))
	}
}

func errorOf[T any](_ T, err error) error { return err }

func TestBadInputIsAnErrorAndChangesNothing(t *testing.T) {
	filter := must(kalman.New(halfKnown))
	var before, after estimators.Gaussian
	filter.Belief(&before)
	for name, err := range map[string]error{
		"empty prior":      errorOf(kalman.New(estimators.Gaussian{})),
		"indefinite prior": errorOf(kalman.New(estimators.Gaussian{Mean: []float64{0, 0}, Covariance: rows(2, 1, 2, 2, 1)})),
		"nil motion":       filter.Predict(nil, nil),
		"wrong size":       filter.Predict(wander, nil),
		"no controls":      filter.Predict(pushed, nil),
		"NaN control":      filter.Predict(pushed, []float64{math.NaN()}),
		"indefinite noise": filter.Predict(&estimators.LinearMotion{Transition: pushed.Transition, Noise: rows(2, 1, 2, 2, 1)}, nil),
		"nonlinear":        filter.Predict(&estimators.NonlinearMotion{Function: func(_, _, _ []float64) {}, Noise: pair.Noise}, nil),
		"overflow":         filter.Predict(&estimators.LinearMotion{Transition: estimators.Diagonal(1e200, 1e200), Noise: pair.Noise}, nil),
		"short reading":    errorOf(filter.Update(pair, []float64{1}, thrust)),
		"huge reading":     errorOf(filter.Update(pair, []float64{1e300, -1e300}, thrust)),
		"short save":       filter.Restore([]float64{1, 2, 3}),
		"negative leap":    errorOf(kalman.Leap(pushed, -1)),
		"nil leap":         errorOf(kalman.Leap(nil, 1)),
		"unit root":        errorOf(kalman.Stationary(pushed)),
		"NaN span":         errorOf((&kalman.ContinuousMotion{Drift: wander.Transition, Noise: wander.Noise}).Over(math.NaN())),
	} {
		if err == nil {
			t.Errorf("%s: no error", name)
		}
	}
	if filter.Belief(&after); !reflect.DeepEqual(before, after) {
		t.Errorf("the belief went from %v to %v", before, after)
	}
}

func TestStepsDoNotAllocate(t *testing.T) {
	filter, reading, belief := must(kalman.New(halfKnown)), []float64{1, 2}, new(estimators.Gaussian)
	if count := testing.AllocsPerRun(100, func() {
		check(t, filter.Predict(pushed, thrust))
		must(filter.Update(pair, reading, thrust))
		filter.Belief(belief)
	}); count != 0 {
		t.Errorf("%v allocations per step", count)
	}
}
