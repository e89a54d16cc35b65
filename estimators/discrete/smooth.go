package discrete

import (
	"math"
	"slices"

	"github.com/kalmanflow/kalmanflow/estimators/internal/mapping"
)

// maxKept is the most numbers kept for smoothing: 1 GiB.
const maxKept = 1 << 27

// prediction is a motion and the log probabilities that it was applied to.
type prediction struct {
	logs   []float64
	motion Motion
}

// Mark asks Smooth and Path about the state as it is now. From the first mark on
// each prediction keeps a number per state, and fails once 1 GiB is kept.
func (f *Filter) Mark() { f.marks = append(f.marks, len(f.history)) }

// Smooth returns, for each mark in order, the probability of each state given
// every reading so far.
//
// If pair is not nil, it is told the probability of each move at each prediction
// since the first mark, counted from 0 and visited last to first. These are the
// terms of the Baum-Welch sums.
func (f *Filter) Smooth(pair func(prediction, from, to int, probability float64)) [][]float64 {
	smoothed := make([][]float64, len(f.marks))
	later, earlier := slices.Clone(f.logs), make([]float64, len(f.logs))
	mark := len(f.marks) - 1
	for step := len(f.history); mark >= 0; step-- {
		if step < len(f.history) {
			f.stepBack(earlier, later, step, pair)
			earlier, later = later, earlier
		}
		for ; mark >= 0 && f.marks[mark] == step; mark-- {
			smoothed[mark] = make([]float64, len(later))
			for i, log := range later {
				smoothed[mark][i] = math.Exp(log)
			}
		}
	}
	return smoothed
}

// stepBack sums P(from, to | all) = P(from) P(to | from) P(to | all) / P(to) over to.
func (f *Filter) stepBack(earlier, later []float64, step int, pair func(int, int, int, float64)) {
	before := f.history[step]
	evidence := f.evidence(later, step)
	var terms []float64
	for from, log := range before.logs {
		if earlier[from] = log; math.IsInf(log, -1) {
			continue
		}
		f.moves, terms = before.motion.Moves(f.moves[:0], from), terms[:0]
		for _, move := range f.moves {
			term := log + move.LogProbability + evidence[move.To]
			if terms = append(terms, term); pair != nil {
				pair(step, from, move.To, math.Exp(term))
			}
		}
		earlier[from] = mapping.Normalise(terms)
	}
	mapping.Normalise(earlier)
}

// evidence returns the log of how much more probable each state is in later than
// the given prediction made it.
func (f *Filter) evidence(later []float64, step int) []float64 {
	_ = f.spread(f.next, f.history[step].logs, f.history[step].motion) // Predict has run this very sum
	for to, log := range later {
		if math.IsInf(log, -1) {
			f.next[to] = log
		} else {
			f.next[to] = log - f.next[to]
		}
	}
	return f.next
}

// Path returns the state at each mark on the most probable sequence of states
// since the first mark. Unlike the most probable state at each mark taken alone,
// it never makes a move that the model forbids.
func (f *Filter) Path() []int {
	if len(f.history) == 0 {
		return slices.Repeat([]int{f.Likeliest()}, len(f.marks))
	}
	best, next := slices.Clone(f.history[0].logs), make([]float64, len(f.logs))
	origins := make([][]int32, len(f.history))
	for step, before := range f.history {
		origins[step] = f.extend(next, best, before.motion)
		after := f.logs
		if step+1 < len(f.history) {
			after = f.history[step+1].logs
		}
		for to, log := range f.evidence(after, step) {
			next[to] += log
		}
		best, next = next, best
	}
	path, state, step := make([]int, len(f.marks)), largest(best), len(f.history)
	for mark := range slices.Backward(path) {
		for ; step > f.marks[mark]; step-- {
			state = int(origins[step-1][state])
		}
		path[mark] = state
	}
	return path
}

// extend writes the score of the best path into each state, and returns where each came from.
func (f *Filter) extend(dst, best []float64, motion Motion) []int32 {
	origins := make([]int32, len(dst))
	for to := range dst {
		dst[to] = math.Inf(-1)
	}
	for from, score := range best {
		if math.IsInf(score, -1) {
			continue
		}
		f.moves = motion.Moves(f.moves[:0], from)
		for _, move := range f.moves {
			if term := score + move.LogProbability; term > dst[move.To] {
				dst[move.To], origins[move.To] = term, int32(from)
			}
		}
	}
	return origins
}
