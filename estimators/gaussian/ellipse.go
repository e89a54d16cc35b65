package gaussian

import (
	"fmt"
	"math"

	"github.com/kalmanflow/kalmanflow/estimators"
)

// Ellipse is a region of the plane.
type Ellipse struct {
	Centre [2]float64
	// Major and Minor are half the lengths of the axes.
	Major, Minor float64
	// Angle turns the first state's axis towards the second's until it lies along
	// the major axis. It is in radians, within ±π/2.
	Angle float64
}

// Confidence returns the smallest region that holds a draw of two states with the
// given probability. For two states of many, take their Marginal first.
func Confidence(g estimators.Gaussian, probability float64) (Ellipse, error) {
	b, err := factor(g)
	switch {
	case err != nil:
		return Ellipse{}, err
	case len(g.Mean) != 2:
		return Ellipse{}, fmt.Errorf("an ellipse is of 2 states, not %d", len(g.Mean))
	case !(probability > 0 && probability < 1):
		return Ellipse{}, fmt.Errorf("the probability %v must lie between 0 and 1", probability)
	}
	xx, xy, yy := g.Covariance.At(0, 0), g.Covariance.At(0, 1), g.Covariance.At(1, 1)
	radius, major := math.Sqrt(-2*math.Log1p(-probability)), math.Sqrt((xx+yy)/2+math.Hypot((xx-yy)/2, xy))
	e := Ellipse{Centre: [2]float64(g.Mean), Major: radius * major, Angle: math.Atan2(2*xy, xx-yy) / 2}
	if major > 0 { // from the determinant, as the smaller root would cancel
		e.Minor = radius * b.Root.At(0, 0) * b.Root.At(1, 1) / major
	}
	return e, nil
}

// Point returns the point of the outline at a phase, which goes round once in 2π.
func (e Ellipse) Point(phase float64) (x, y float64) {
	along, across := e.Major*math.Cos(phase), e.Minor*math.Sin(phase)
	sin, cos := math.Sincos(e.Angle)
	return e.Centre[0] + along*cos - across*sin, e.Centre[1] + along*sin + across*cos
}
