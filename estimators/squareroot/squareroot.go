// Package squareroot is the Kalman filter for problems in which the plain form
// loses definiteness: very precise sensors, very vague priors, or states that
// are almost functions of each other.
package squareroot

import (
	"github.com/kalmanflow/kalmanflow/estimators"
	"github.com/kalmanflow/kalmanflow/estimators/internal/roots"
)

type filter = estimators.Filter

// Filter has the methods of [estimators.Filter]. It carries a triangular L with
// covariance L Lᵀ and changes it only by rotations, so the covariance is positive
// semi-definite by construction and spans twice the digits. Its smoother does the same.
type Filter struct {
	filter
	core *roots.Filter
}

// New starts from a prior, in which infinite variance marks a diffuse state.
func New(prior estimators.Gaussian) (*Filter, error) {
	core, err := roots.NewFilter(prior, nil, 1)
	if err != nil {
		return nil, err
	}
	return &Filter{core, core}, nil
}

// Root returns a copy of L, which leaves out any direction that is still diffuse.
func (f *Filter) Root() estimators.Matrix {
	root := estimators.NewMatrix(f.core.State.Root.Rows, f.core.State.Root.Cols)
	copy(root.Data, f.core.State.Root.Data)
	return root
}
