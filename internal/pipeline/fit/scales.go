package fit

import (
	"cmp"
	"math"
	"slices"

	"github.com/kalmanflow/kalmanflow/estimators"
	"github.com/kalmanflow/kalmanflow/internal/algebra/dense"
	"github.com/kalmanflow/kalmanflow/internal/algebra/maximize"
	"github.com/kalmanflow/kalmanflow/internal/pipeline/engine"
	"github.com/kalmanflow/kalmanflow/internal/pipeline/engine/system"
	"github.com/kalmanflow/kalmanflow/internal/schemas/model"
	"github.com/kalmanflow/kalmanflow/internal/schemas/record"
)

// unlinkedFloor is the floor, as a share of its declared value, of a variance
// that no linear path ties to a field.
const unlinkedFloor = 1e-14

// The spans, in typical gaps, over which a process noise's first guesses move a
// field by its typical amount.
const (
	roughSpan  = 3
	smoothSpan = 30
)

// measureScales gives each learned variance a floor and first guesses, by asking
// how large it must be to move some field by that field's typical amount.
func (p *problem) measureScales() {
	if !slices.ContainsFunc(p.parts, func(part *part) bool { return part.kind == covariance }) {
		return
	}
	y := p.newYardstick()
	for _, part := range p.parts {
		if part.kind != covariance {
			continue
		}
		declared := p.base.Lookup(part.path)
		part.rough, part.smooth = make([]float64, part.rows), make([]float64, part.rows)
		for _, group := range part.free {
			if !part.isVariance(group) {
				continue
			}
			value := declared.Data[group[0]]
			rough := cmp.Or(y.variance(part, group, roughSpan, y.typical), value)
			smooth := cmp.Or(y.variance(part, group, smoothSpan, y.typical), value)
			floor := cmp.Or(y.variance(part, group, y.longest, y.floors), value*unlinkedFloor)
			for _, at := range group {
				row := at / part.cols
				part.noise.Floor[row], part.rough[row], part.smooth[row] = floor, max(rough, floor), max(smooth, floor)
			}
		}
	}
}

// yardstick holds the data's scales, by sensor and field.
type yardstick struct {
	model           *model.Model
	typical, floors [][]float64
	// slopes and gains are each sensor's at one of its readings.
	slopes, gains []estimators.Matrix
	// gap is the median one, and longest the most steps in a series.
	gap     engine.Step
	longest int64
}

func (p *problem) newYardstick() *yardstick {
	m, n := p.base, len(p.base.States)
	y := &yardstick{model: m}
	var moves []*engine.Step
	for _, s := range p.series {
		y.longest = max(y.longest, int64(len(s.Steps)))
		for t := range s.Steps {
			if s.Steps[t].Moves > 0 {
				moves = append(moves, &s.Steps[t])
			}
		}
	}
	if len(moves) > 0 {
		slices.SortFunc(moves, func(a, b *engine.Step) int {
			return cmp.Compare(float64(a.Moves)*a.Seconds, float64(b.Moves)*b.Seconds)
		})
		y.gap = *moves[len(moves)/2]
	}
	origin := record.Estimate{Mean: m.Prior.Mean.Data, Covariance: make([]float64, n*n)}
	for k, view := range newLinearisers(m) {
		sensor := &m.Sensors[k]
		spreads, example := measureFields(view.reader, len(sensor.Fields), p.series)
		gain := dense.Identity(len(sensor.Fields))
		if example != nil && view.at(example, &origin) && sensor.NoiseGain.Given() {
			gain = dense.Clone(sensor.NoiseGain.Matrix)
			evaluateGain(gain, &sensor.NoiseGain, example)
		}
		if sensor.NoiseInputs > 0 {
			gain = view.gain
		}
		typical, floors := make([]float64, len(spreads)), make([]float64, len(spreads))
		for f := range spreads {
			typical[f], floors[f] = spreads[f].Scale(view.noise.At(f, f))
		}
		y.typical, y.floors = append(y.typical, typical), append(y.floors, floors)
		y.slopes, y.gains = append(y.slopes, view.slope), append(y.gains, gain)
	}
	return y
}

// measureFields also returns a step with as many of the sensor's readings as any.
func measureFields(reader *system.Sensor, fields int, series []engine.Series) (spreads []maximize.Spread, example *engine.Step) {
	spreads, most := make([]maximize.Spread, fields), 0
	columns := make([][]float64, fields)
	for _, s := range series {
		for t := range s.Steps {
			reading, err := reader.Read(&s.Steps[t])
			if err != nil {
				continue
			}
			if reading.Present > most || reading.Present == most && example != nil && example.Moves == 0 {
				example, most = &s.Steps[t], reading.Present
			}
			for f, value := range reading.Values {
				columns[f] = append(columns[f], value)
			}
		}
		for f := range columns {
			spreads[f].Add(columns[f])
			columns[f] = columns[f][:0]
		}
	}
	return spreads, example
}

// variance returns the least value of a free variance that adds its target to
// some field's variance within a span of gaps, or 0 if none can be found.
func (y *yardstick) variance(p *part, group []int, span int64, targets [][]float64) float64 {
	m, least := y.model, math.Inf(1)
	for k := range m.Sensors {
		added := make([]float64, len(targets[k]))
		for _, at := range group {
			if row := at / p.cols; m.Sensors[k].Noise.Path() == p.path {
				for f := range added {
					added[f] += square(y.gains[k].At(f, row))
				}
			} else if noise := y.processNoise(p, row, span); noise.Rows > 0 {
				moved := make([]float64, noise.Rows)
				for f := range added {
					dense.MulVec(moved, noise, dense.Row(y.slopes[k], f))
					added[f] += dense.Dot(moved, dense.Row(y.slopes[k], f))
				}
			}
		}
		for f, amount := range added {
			if value := targets[k][f] / amount; value > 1e-300 && value < least {
				least = value
			}
		}
	}
	if math.IsInf(least, 1) {
		return 0
	}
	return least
}

// processNoise returns what a unit of one row of a motion's noise builds up to, if that is known.
func (y *yardstick) processNoise(p *part, row int, span int64) estimators.Matrix {
	for _, motion := range y.model.Motions() {
		if motion.Noise.Path() == p.path && !motion.Equations.Given() && y.gap.Moves > 0 && y.gap.Moves < math.MaxInt64/span {
			step := y.gap
			step.Moves *= span
			noise, _ := unitNoise(y.model, motion, row)(gapClass{example: &step}) // empty if it overflows
			return noise
		}
	}
	return estimators.Matrix{}
}
