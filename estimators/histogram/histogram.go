// Package histogram is the discrete Bayes filter on the cells of a grid. A step
// costs the cells times the size of the kernel or window, and no matrix of
// transitions is ever built.
package histogram

import (
	"errors"
	"fmt"
	"slices"

	"github.com/kalmanflow/kalmanflow/estimators/discrete"
)

// Grid is a rectangle of cells, numbered by rows.
type Grid struct {
	Rows, Columns int
	// Wrap joins opposite edges. Without it, a move stops at the edge.
	Wrap bool
}

// maxCells bounds a grid.
const maxCells = 1 << 26

func (g Grid) check() error {
	if g.Rows < 1 || g.Columns < 1 || g.Rows > maxCells/g.Columns {
		return fmt.Errorf("a grid of %d×%d is not one of 1 to %d cells", g.Rows, g.Columns, maxCells)
	}
	return nil
}

// reach returns the cell that aiming at a row and column ends in, and whether it is the one aimed at.
func (g Grid) reach(row, column int) (cell int, exact bool) {
	switch {
	case row >= 0 && row < g.Rows && column >= 0 && column < g.Columns:
		return row*g.Columns + column, true
	case g.Wrap:
		return (row%g.Rows+g.Rows)%g.Rows*g.Columns + (column%g.Columns+g.Columns)%g.Columns, true
	}
	return min(max(row, 0), g.Rows-1)*g.Columns + min(max(column, 0), g.Columns-1), false
}

// Filter is a [discrete.Filter] whose states are the cells. Predict takes a
// [*Kernel]; a reading is applied by Sense, or by Update with a likelihood for each cell.
type Filter struct {
	*discrete.Filter
	grid Grid
	logs []float64
}

// New starts from a probability for each cell, or from equal ones if prior is nil.
func New(grid Grid, prior []float64) (*Filter, error) {
	if err := grid.check(); err != nil {
		return nil, err
	}
	cells := grid.Rows * grid.Columns
	if prior == nil {
		prior = slices.Repeat([]float64{1 / float64(cells)}, cells)
	}
	if len(prior) != cells {
		return nil, fmt.Errorf("the prior has %d probabilities for %d cells", len(prior), cells)
	}
	filter, err := discrete.New(prior)
	if err != nil {
		return nil, err
	}
	return &Filter{Filter: filter, grid: grid, logs: make([]float64, cells)}, nil
}

// Sense applies what a window read, by rows and with NaN for a missing value, and
// returns its log likelihood.
func (f *Filter) Sense(window *Window, reading []float64) (float64, error) {
	if window == nil || window.grid != f.grid {
		return 0, errors.New("the window is not one of this grid")
	}
	if err := window.weigh(f.logs, reading); err != nil {
		return 0, err
	}
	return f.UpdateLog(f.logs)
}
