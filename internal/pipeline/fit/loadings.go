package fit

import (
	"math"
	"slices"

	"github.com/kalmanflow/kalmanflow/estimators"
	"github.com/kalmanflow/kalmanflow/internal/algebra/dense"
	"github.com/kalmanflow/kalmanflow/internal/algebra/maximize"
	"github.com/kalmanflow/kalmanflow/internal/pipeline/engine"
	"github.com/kalmanflow/kalmanflow/internal/pipeline/engine/system"
	"github.com/kalmanflow/kalmanflow/internal/schemas/model"
)

// gaps sorts the steps into classes that take up the motion's noise alike.
type gaps struct {
	// classes is by series and step, and −1 for a step that takes up none.
	classes [][]int32
	kinds   []gapClass
	// byLength finds a class by its gap. It is nil if the record's fields matter too.
	byLength map[gapLength]int32
}

type gapLength struct {
	moves   int64
	seconds float64
}

type gapClass struct {
	example *engine.Step
	// opening marks an entity's first step, whose stationary states have taken up
	// the noise of an endless past.
	opening bool
	count   float64
}

func classifyGaps(m *model.Model, series []engine.Series) *gaps {
	motion, g := &m.Motion, &gaps{classes: make([][]int32, len(series))}
	if !motion.Transition.UsesFields() && !motion.Drift.UsesFields() && !motion.NoiseGain.UsesFields() {
		g.byLength = map[gapLength]int32{}
	}
	timed := motion.Drift.Given() || motion.Transition.Varies() || motion.NoiseGain.Varies()
	stationary, alike := slices.Contains(m.Prior.Kinds, model.Stationary), map[gapLength]int32{}
	for i, s := range series {
		g.classes[i] = make([]int32, len(s.Steps))
		for t := range s.Steps {
			step, opening := &s.Steps[t], t == 0 && s.Before == nil && stationary
			if step.Moves == 0 && !opening {
				g.classes[i][t] = -1
				continue
			}
			key := gapLength{moves: step.Moves}
			if timed && !opening {
				key.seconds = step.Seconds
			}
			class, known := alike[key]
			if !known {
				class, g.kinds = int32(len(g.kinds)), append(g.kinds, gapClass{example: step, opening: opening})
			}
			if g.byLength != nil {
				alike[key] = class
				g.byLength[gapLength{step.Moves, step.Seconds}] = class
			}
			g.classes[i][t] = class
			g.kinds[class].count++
		}
	}
	return g
}

// loadings is the derivative of each class's noise by the entries of the model's.
// A gap's noise is linear in them, so it is found by putting in unit noises.
type loadings struct {
	terms [][]term
	draws []float64
}

// term says that a noise entry loads on a pair of states.
type term struct {
	entry, row, col int32
	weight          float64
}

// unitNoise returns a function giving a class's noise if the model's were v vᵀ,
// where v has ones in the given rows. Its result is valid until the next call.
func unitNoise(m *model.Model, motion *model.Motion, rows ...int) func(gapClass) (estimators.Matrix, error) {
	unit := *motion
	unit.Control, unit.Offset = model.Matrix{}, model.Matrix{}
	unit.Noise = model.Matrix{Matrix: estimators.NewMatrix(motion.Noise.Rows, motion.Noise.Rows)}
	for _, i := range rows {
		for _, j := range rows {
			unit.Noise.Set(i, j, 1)
		}
	}
	evaluator := system.NewMotion(m, &unit)
	return func(class gapClass) (estimators.Matrix, error) {
		if !class.opening {
			move, err := evaluator.Over(class.example)
			if err != nil {
				return estimators.Matrix{}, err
			}
			return move.Noise, nil
		}
		bare := *m
		bare.Prior.Covariance = model.Matrix{Matrix: estimators.NewMatrix(len(m.States), len(m.States))}
		prior, err := system.NewPrior(&bare, system.NewMotion(&bare, &unit))
		if err != nil {
			return estimators.Matrix{}, err
		}
		belief, err := prior.At(class.example)
		return belief.Covariance, err
	}
}

func (g *gaps) load(m *model.Model, p *part) (*loadings, error) {
	l := &loadings{terms: make([][]term, len(g.kinds)), draws: make([]float64, p.rows)}
	rows := p.noise.Live
	units := map[[2]int]func(gapClass) (estimators.Matrix, error){}
	for a, i := range rows {
		for _, j := range rows[:a+1] {
			if i == j || p.noise.Coupled {
				units[[2]int{i, j}] = unitNoise(m, &m.Motion, i, j)
			}
		}
	}
	own, cross := make([]estimators.Matrix, p.rows), estimators.Matrix{}
	var terms []term
	for c, class := range g.kinds {
		terms = terms[:0]
		for a, i := range rows {
			noise, err := units[[2]int{i, i}](class)
			if err != nil {
				return nil, err
			}
			own[i], terms = noise, appendTerms(terms, i*p.cols+i, 1, noise)
			l.draws[i] += class.count * class.draws(m, noise, p.noise.Coupled)
			if !p.noise.Coupled {
				continue
			}
			for _, j := range rows[:a] {
				if noise, err = units[[2]int{i, j}](class); err != nil {
					return nil, err
				}
				dense.Assign(&cross, noise)
				dense.AddScaled(cross.Data, -1, own[i].Data)
				dense.AddScaled(cross.Data, -1, own[j].Data)
				terms = appendTerms(appendTerms(terms, i*p.cols+j, 0.5, cross), j*p.cols+i, 0.5, cross)
			}
		}
		l.terms[c] = slices.Clone(terms)
	}
	return l, nil
}

// draws is a number of independent draws of the noise that can stand for all that
// a gap takes up. Any such number gives a valid EM step, and the least the longest.
// One per move will do, and so will one per state that the noise reaches.
func (class gapClass) draws(m *model.Model, noise estimators.Matrix, coupled bool) float64 {
	reached := 0
	for i := range noise.Rows {
		if coupled || noise.At(i, i) > 0 {
			reached++
		}
	}
	if class.opening || m.Motion.Drift.Given() {
		return float64(reached)
	}
	return float64(min(int64(reached), class.example.Moves))
}

func appendTerms(terms []term, entry int, scale float64, noise estimators.Matrix) []term {
	for i := range noise.Rows {
		for j, weight := range dense.Row(noise, i)[:i+1] {
			if j < i {
				weight *= 2
			}
			if weight != 0 {
				terms = append(terms, term{int32(entry), int32(i), int32(j), scale * weight})
			}
		}
	}
	return terms
}

func (l *loadings) addStep(into *maximize.Score, class int32, state *estimators.Score) {
	if class < 0 {
		return
	}
	for _, t := range l.terms[class] {
		into.Seen.Data[t.entry] += t.weight * state.Gradient[t.row] * state.Gradient[t.col]
		into.Expected.Data[t.entry] += t.weight * state.Information.At(int(t.row), int(t.col))
	}
}

// sensorSums adds up a sensor's scores: by field where its noise gain is
// constant, and otherwise by the rows of its noise.
type sensorSums struct {
	*maximize.Score
	gain                  *model.Matrix
	evaluated, transposed estimators.Matrix
	gradient, scratch     []float64
	information           estimators.Matrix
}

func newSensorSums(sensor *model.Sensor) *sensorSums {
	gain, rows := &sensor.NoiseGain, sensor.Noise.Rows
	if !gain.Varies() {
		return &sensorSums{Score: maximize.NewScore(len(sensor.Fields)), gain: gain}
	}
	return &sensorSums{
		Score: maximize.NewScore(rows), gain: gain,
		evaluated: dense.Clone(gain.Matrix), transposed: estimators.NewMatrix(rows, gain.Rows),
		gradient: make([]float64, rows), scratch: make([]float64, len(gain.Data)), information: estimators.NewMatrix(rows, rows),
	}
}

func (s *sensorSums) addStep(step *engine.Step, score *estimators.Score) {
	if !s.gain.Varies() {
		s.Add(score.Gradient, score.Information)
		return
	}
	evaluateGain(s.evaluated, s.gain, step)
	dense.Transpose(s.transposed, s.evaluated)
	dense.MulVec(s.gradient, s.transposed, score.Gradient)
	dense.Sandwich(s.information, s.transposed, score.Information, s.scratch)
	s.Add(s.gradient, s.information)
}

// evaluateGain zeroes the entries that a record leaves undefined, whose readings are missing.
func evaluateGain(dst estimators.Matrix, gain *model.Matrix, step *engine.Step) {
	gain.Eval(dst.Data, &model.Scope{Seconds: step.Seconds, Fields: step.Values})
	for i, value := range dst.Data {
		if math.IsNaN(value) || math.IsInf(value, 0) {
			dst.Data[i] = 0
		}
	}
}

func (s *sensorSums) finish() *maximize.Score {
	if s.gain.Varies() {
		return s.Score
	}
	return s.Through(s.gain.Matrix)
}
