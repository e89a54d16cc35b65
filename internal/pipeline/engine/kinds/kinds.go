// Package kinds builds the filter that a model asks for.
package kinds

import (
	"fmt"

	"github.com/kalmanflow/kalmanflow/internal/pipeline/engine"
	"github.com/kalmanflow/kalmanflow/internal/pipeline/engine/linear"
	"github.com/kalmanflow/kalmanflow/internal/schemas/model"
)

// New returns a filter for one goroutine.
func New(m *model.Model) (engine.Filter, error) {
	if m.Filter.Kind == model.Kalman {
		return linear.New(m)
	}
	return nil, fmt.Errorf("there is no filter of kind %s", m.Filter.Kind)
}
