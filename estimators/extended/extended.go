// Package extended is the extended Kalman filter, plain or iterated, with the
// extended Rauch-Tung-Striebel smoother.
package extended

import (
	"github.com/kalmanflow/kalmanflow/estimators"
	"github.com/kalmanflow/kalmanflow/estimators/internal/roots"
)

// Options are the filter's settings. The zero value is the plain extended filter.
type Options struct {
	// Iterations above 1 linearises a sensor again about the updated estimate, until
	// that stops moving or the count is reached. The innovation is the last one's.
	Iterations int
	// Periods is nil, or has for each state its full turn if it is an angle (2π or
	// 360) and 0 if not. An angle is kept within half a turn of zero.
	Periods []float64
}

type filter = estimators.Filter

// Filter has the methods of [estimators.Filter]. It replaces each function by its
// tangent at the current mean, and works in square-root form.
type Filter struct{ filter }

// New starts from a prior, in which infinite variance marks a diffuse state. The
// mean of such a state still serves as the first point of linearisation.
func New(prior estimators.Gaussian, options Options) (*Filter, error) {
	core, err := roots.NewFilter(prior, options.Periods, options.Iterations)
	if err != nil {
		return nil, err
	}
	return &Filter{core}, nil
}
