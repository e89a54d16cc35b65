package roots

import (
	"slices"

	"github.com/kalmanflow/kalmanflow/estimators"
	"github.com/kalmanflow/kalmanflow/estimators/internal/mapping"
	"github.com/kalmanflow/kalmanflow/internal/algebra/dense"
)

// Link is a state given a later one and the readings in between:
//
//	x = Rest + Gain (x' − Predicted).
//
// Passing a smoothed belief back through it is the Rauch-Tung-Striebel step. The
// zero value says that the two states are the same.
type Link struct {
	Rest      Belief
	Gain      estimators.Matrix
	Predicted []float64
}

// Link returns the link across a motion whose joint with b this is.
func (j *Joint) Link(b *Belief) Link {
	n := len(b.Mean)
	link := Link{Gain: estimators.NewMatrix(n, n), Predicted: slices.Clone(j.Mean)}
	j.Condition(&link.Rest, b)
	scratch := make([]float64, 2*n)
	for column := range n {
		clear(scratch)
		scratch[column] = 1
		j.Correct(scratch[n:], scratch[:n])
		for row, gain := range scratch[n:] {
			link.Gain.Set(row, column, gain)
		}
	}
	return link
}

// Back writes the belief in the earlier state, given that in the later one.
func (j *Joint) Back(dst *Belief, link *Link, later *Belief, periods []float64) {
	if link.Predicted == nil {
		dst.Copy(later)
		return
	}
	n := len(later.Mean)
	mapping.Zeros(&j.input, n)
	mapping.Zeros(&j.Mean, n)
	mapping.Subtract(j.input, later.Mean, link.Predicted, periods)
	for i, mean := range link.Rest.Mean {
		j.Mean[i] = mean + dense.Dot(j.input, dense.Row(link.Gain, i))
	}
	mapping.Wrap(j.Mean, periods)
	dense.Reshape(&j.wide, n, 2*n)
	multiply(j.wide, link.Gain, later.Root, rounding)
	place(j.wide, 0, n, 1, link.Rest.Root)
	dense.Reshape(&j.diffuse, 0, 0)
	if later.IsDiffuse() || link.Rest.IsDiffuse() {
		dense.Reshape(&j.diffuse, n, 2*n)
		multiply(j.diffuse, link.Gain, later.Diffuse, diffuseRounding)
		place(j.diffuse, 0, n, 1, link.Rest.Diffuse)
	}
	j.extract(dst, j.Mean, 0)
}

// Chain returns the one link that spans first and then second, so that a gap of
// any length takes the memory of a single step.
func (j *Joint) Chain(first, second *Link, periods []float64) Link {
	if first.Predicted == nil {
		return *second
	}
	n := len(first.Predicted)
	both := Link{Gain: estimators.NewMatrix(n, n), Predicted: second.Predicted}
	j.Back(&both.Rest, first, &second.Rest, periods)
	for i := range n {
		out := dense.Row(both.Gain, i)
		for k, factor := range dense.Row(first.Gain, i) {
			for column, entry := range dense.Row(second.Gain, k) {
				out[column] += factor * entry
			}
		}
	}
	return both
}
