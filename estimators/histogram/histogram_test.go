package histogram_test

import (
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/kalmanflow/kalmanflow/estimators"
	"github.com/kalmanflow/kalmanflow/estimators/discrete"
	"github.com/kalmanflow/kalmanflow/estimators/histogram"
	"github.com/kalmanflow/kalmanflow/estimators/internal/suite"
)

type row = []float64

func TestAGridEqualsItsDenseMatrix(t *testing.T) {
	const rows, columns = 2, 4
	moves := suite.Rows(row{0.05, 0, 0.1}, row{0.2, 0.15, 0.3}, row{0, 0.12, 0.08})
	chart := suite.Rows(row{0, 1, 2, 0}, row{1, 1, 0, 2})
	for _, wrap := range []bool{false, true} {
		land := func(at, size int) int {
			if wrap {
				return (at + size) % size
			}
			return min(max(at, 0), size-1)
		}
		matrix := estimators.NewMatrix(rows*columns, rows*columns)
		for from := range rows * columns {
			for at, p := range moves.Data {
				matrix.Data[from*rows*columns+land(from/columns+at/3-1, rows)*columns+land(from%columns+at%3-1, columns)] += p
			}
		}
		grid := histogram.Grid{Rows: rows, Columns: columns, Wrap: wrap}
		kernel, window := suite.Must(histogram.NewKernel(grid, moves)), suite.Must(histogram.NewWindow(grid, chart, 1, 3, 0.8))
		f, plain := suite.Must(histogram.New(grid, nil)), suite.Must(discrete.New(slices.Repeat(row{0.125}, 8)))
		for _, reading := range []row{{0, 1, 2}, {1, math.NaN(), 0}, {1, 1, 0}, {0, 2, 1}} {
			likelihoods := slices.Repeat(row{1}, 8)
			for cell := range likelihoods {
				for i, value := range reading {
					switch column := cell%columns + i - 1; {
					case math.IsNaN(value):
					case !wrap && column != land(column, columns):
						likelihoods[cell] /= 3
					case value == chart.At(cell/columns, land(column, columns)):
						likelihoods[cell] *= 0.8
					default:
						likelihoods[cell] *= 0.1
					}
				}
			}
			suite.Check(errors.Join(f.Predict(kernel), plain.Predict(suite.Must(discrete.NewTable(matrix)))))
			suite.Near(t, "log likelihood", row{suite.Must(f.Sense(window, reading))}, row{suite.Must(plain.Update(likelihoods))}, 1e-13)
			f.Mark()
			plain.Mark()
		}
		suite.Near(t, "smoothed", slices.Concat(f.Smooth(nil)...), slices.Concat(plain.Smooth(nil)...), 1e-13)
		if !slices.Equal(f.Path(), plain.Path()) {
			t.Errorf("path %v, want %v", f.Path(), plain.Path())
		}
	}
}

func TestARobotFindsItselfAmongTenThousandCells(t *testing.T) {
	random, chart := rand.New(rand.NewPCG(1, 1)), estimators.NewMatrix(100, 100)
	for i := range chart.Data {
		chart.Data[i] = float64(random.IntN(2))
	}
	grid := histogram.Grid{Rows: 100, Columns: 100, Wrap: true}
	kernel := suite.Must(histogram.NewKernel(grid, suite.Rows(row{0, 0, 0}, row{0, 0.05, 0.05}, row{0, 0.05, 0.85})))
	window, f := suite.Must(histogram.NewWindow(grid, chart, 3, 3, 0.9)), suite.Must(histogram.New(grid, nil))
	const steps = 20
	for step := range steps {
		var reading row
		for at := range 9 {
			value := chart.At((90+step+at/3-1)%100, (30+step+at%3-1)%100)
			if random.Float64() < 0.1 {
				value = 1 - value
			}
			reading = append(reading, value)
		}
		suite.Check(f.Predict(kernel))
		suite.Must(f.Sense(window, reading))
		f.Mark()
	}
	const end = 9*100 + 49
	if cell, p := f.Likeliest(), f.Probabilities(nil)[end]; cell != end || p < 0.95 {
		t.Fatalf("the likeliest cell is %d, and the true one has probability %v", cell, p)
	}
	for step, cell := range f.Path()[1:] {
		if want := (91+step)%100*100 + 31 + step; cell != want {
			t.Fatalf("step %d: the path is at %d, not %d", step+1, cell, want)
		}
	}
}
