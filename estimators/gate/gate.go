// Package gate keeps outliers away from a filter without locking out a signal
// that has really moved.
package gate

import (
	"fmt"
	"math"

	"gonum.org/v1/gonum/mathext"

	"github.com/kalmanflow/kalmanflow/estimators"
)

// Verdict says what to do with a reading.
type Verdict int

// The verdicts.
const (
	// Apply the reading: it lies inside the gate.
	Apply Verdict = iota
	// Reject the reading, and keep the prediction.
	Reject
	// Reacquire the signal: widen the belief, then apply the reading.
	Reacquire
)

// tabled is the most degrees of freedom whose threshold is worked out in advance.
const tabled = 16

// Gate is a chi-square test on the normalised innovation squared. It holds no
// state, so one Gate serves any number of sensors, tracks and goroutines.
type Gate struct {
	probability  float64
	recoverAfter int
	thresholds   [tabled + 1]float64
}

// New returns a gate that lets through the given share of a correct model's
// readings. After recoverAfter rejections in a row, the next reading outside the
// gate is taken to be the signal; 0 means never.
func New(probability float64, recoverAfter int) (*Gate, error) {
	if !(probability > 0 && probability < 1) {
		return nil, fmt.Errorf("gate: probability is %v, and must lie between 0 and 1", probability)
	}
	if recoverAfter < 0 {
		return nil, fmt.Errorf("gate: cannot recover after %d misses", recoverAfter)
	}
	g := &Gate{probability: probability, recoverAfter: recoverAfter}
	for freedom := 1; freedom <= tabled; freedom++ {
		g.thresholds[freedom] = g.quantile(freedom)
	}
	return g, nil
}

func (g *Gate) quantile(freedom int) float64 {
	return 2 * mathext.GammaIncRegInv(float64(freedom)/2, g.probability)
}

// Threshold returns the largest NIS that passes with the given degrees of
// freedom. With none there is nothing to test, and it is infinite.
func (g *Gate) Threshold(freedom int) float64 {
	switch {
	case freedom <= 0:
		return math.Inf(1)
	case freedom <= tabled:
		return g.thresholds[freedom]
	}
	return g.quantile(freedom)
}

// Judge takes one sensor's innovation and its count of rejections in a row, and
// returns the verdict and the new count. An absent reading leaves the count alone.
func (g *Gate) Judge(innovation estimators.Innovation, misses int) (Verdict, int) {
	switch {
	case innovation.Readings == 0:
		return Apply, misses
	case innovation.Freedom <= 0 || innovation.NIS <= g.Threshold(innovation.Freedom):
		return Apply, 0
	case g.recoverAfter > 0 && misses >= g.recoverAfter:
		return Reacquire, 0
	}
	return Reject, misses + 1
}
