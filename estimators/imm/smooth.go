package imm

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/kalmanflow/kalmanflow/estimators"
	"github.com/kalmanflow/kalmanflow/estimators/internal/mapping"
	"github.com/kalmanflow/kalmanflow/estimators/internal/roots"
)

// Estimate is a belief in the state and in the mode.
type Estimate struct {
	estimators.Gaussian
	Probabilities []float64
}

// prediction has a switch for each mode before the step and each mode after it.
type prediction []modeSwitch

type modeSwitch struct {
	// log is the log probability of both modes given the readings before the step.
	log       float64
	predicted roots.Belief
	link      roots.Link
}

// maxKept is the most numbers kept for smoothing: 1 GiB.
const maxKept = 1 << 27

// Mark asks Smooth for an estimate of the state as it is now. From the first mark
// on each prediction keeps three matrices per pair of modes, and fails once 1 GiB is kept.
func (f *Filter) Mark() { f.marks = append(f.marks, len(f.history)) }

// record moves each held belief by each mode's motion, if there are marks.
func (f *Filter) record(motion *Motion) error {
	if len(f.marks) == 0 {
		return nil
	}
	count, n := len(f.modes), len(f.held[0].Mean)
	if len(f.history)*count*count*(3*n*(n+1)+40) > maxKept {
		return errors.New("smoothing this many steps would keep more than 1 GiB of beliefs; use a shorter series")
	}
	switches := make(prediction, count*count)
	for at := range switches {
		from, to, s := at/count, at%count, &switches[at]
		if s.log = f.logs[from] + math.Log(motion.Switching.At(from, to)); math.IsInf(s.log, -1) {
			continue
		}
		mode := f.modes[to] // still bound to its motion
		if err := mode.Joint.Linearise(&f.held[from], &mode.Map, nil); err != nil {
			return fmt.Errorf("mode %d: motion: %w", to+1, err)
		}
		mode.Joint.Marginal(&s.predicted)
		s.link = mode.Joint.Reverse(&f.held[from])
	}
	f.history = append(f.history, switches)
	return nil
}

// Smooth returns, for each mark in order, the belief given every reading so far.
//
// The exact answer is a mixture that grows exponentially. This is Barber's
// expectation correction: a Rauch-Tung-Striebel step for each pair of modes,
// weighted by how well the earlier mode predicts the later smoothed mean, then
// collapsed to one Gaussian per mode.
func (f *Filter) Smooth() ([]Estimate, error) {
	smoothed := make([]Estimate, len(f.marks))
	f.hold()
	later, logs := f.held, slices.Clone(f.logs)
	mark := len(f.marks) - 1
	for step := len(f.history); mark >= 0; step-- {
		if step < len(f.history) {
			later, logs = f.stepBack(f.history[step], later, logs)
		}
		for ; mark >= 0 && f.marks[mark] == step; mark-- {
			estimate := &smoothed[mark]
			estimate.Probabilities = exponentiate(nil, logs)
			f.mixer.Mix(&f.blend, later, estimate.Probabilities, f.periods)
			if err := f.blend.Check(); err != nil {
				return nil, fmt.Errorf("smoothing: %w", err)
			}
			f.blend.Moments(&estimate.Gaussian)
		}
	}
	return smoothed, nil
}

func (f *Filter) stepBack(switches prediction, later []roots.Belief, laterLogs []float64) ([]roots.Belief, []float64) {
	count := len(later)
	pairs := slices.Repeat([]float64{math.Inf(-1)}, count*count)
	for to, log := range laterLogs {
		if !math.IsInf(log, -1) {
			for from, origin := range f.origins(switches, to, &later[to]) {
				pairs[from*count+to] = origin + log
			}
		}
	}
	earlier, logs, parts := make([]roots.Belief, count), make([]float64, count), make([]roots.Belief, count)
	for from := range count {
		weights := pairs[from*count:][:count]
		if logs[from] = mapping.Normalise(weights); math.IsInf(logs[from], -1) {
			continue
		}
		for to, weight := range exponentiate(weights, weights) {
			if weight > 0 {
				s := &switches[from*count+to]
				f.blend.Copy(&later[to])
				mapping.Subtract(f.blend.Mean, f.blend.Mean, s.predicted.Mean, f.periods)
				f.modes[0].Joint.Through(&parts[to], &s.link, &f.blend)
			}
		}
		f.mixer.Mix(&earlier[from], parts, weights, f.periods)
	}
	mapping.Normalise(logs)
	return earlier, logs
}

// origins returns the log probability of each earlier mode, given a later mode and its smoothed belief.
func (f *Filter) origins(switches prediction, to int, later *roots.Belief) []float64 {
	count := len(f.modes)
	blind, informed := make([]float64, count), make([]float64, count)
	deviation := make([]float64, len(later.Mean))
	usable := true
	for from := range count {
		s := &switches[from*count+to]
		if blind[from], informed[from] = s.log, s.log; !math.IsInf(s.log, -1) {
			mapping.Subtract(deviation, later.Mean, s.predicted.Mean, f.periods)
			informed[from] += s.predicted.LogDensity(deviation)
			usable = usable && !s.predicted.IsDiffuse() && !math.IsNaN(informed[from])
		}
	}
	if usable && !math.IsInf(mapping.Normalise(informed), 0) {
		return informed
	}
	mapping.Normalise(blind)
	return blind
}
