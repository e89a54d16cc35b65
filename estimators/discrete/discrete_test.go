package discrete_test

import (
	"math"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/kalmanflow/kalmanflow/estimators"
	"github.com/kalmanflow/kalmanflow/estimators/discrete"
	"github.com/kalmanflow/kalmanflow/estimators/internal/suite"
)

type row = []float64

func TestAStateTooUnlikelyForAFloatComesBack(t *testing.T) {
	f, stay := suite.Must(discrete.New(row{0.5, 0.5})), suite.Must(discrete.NewTable(estimators.Diagonal(1, 1)))
	f.Mark()
	for step := range 2001 {
		suite.Must(f.Update([]row{{0.9, 0.1}, {0.1, 0.9}}[min(step/1000, 1)]))
		suite.Check(f.Predict(stay))
	}
	suite.Near(t, "filtered", f.Probabilities(nil), row{0.1, 0.9}, 1e-10)
	suite.Near(t, "smoothed", f.Smooth(nil)[0], row{0.1, 0.9}, 1e-10)
}

func TestThePathIsNotTheLikeliestStateAtEachStep(t *testing.T) {
	// State 0 is the likeliest start and state 1 the likeliest end, but one never leads to the other.
	f := suite.Must(discrete.New(row{0.4, 0.35, 0.25}))
	f.Mark()
	suite.Check(f.Predict(suite.Must(discrete.NewTable(suite.Rows(row{0.5, 0, 0.5}, row{0, 1, 0}, row{0, 1, 0})))))
	f.Mark()
	if first, path := floats.MaxIdx(f.Smooth(nil)[0]), f.Path(); first != 0 || f.Likeliest() != 1 || !slices.Equal(path, []int{1, 1}) {
		t.Fatalf("likeliest %d then %d, path %v", first, f.Likeliest(), path)
	}
}

func TestPowerKeepsThePhaseOfACycle(t *testing.T) {
	cycle := suite.Must(discrete.NewTable(suite.Rows(row{0, 1, 0}, row{0, 0, 1}, row{1, 0, 0})))
	for _, steps := range []uint64{0, 1, 1e9, 1e18 + 1} {
		if moves := cycle.Power(steps).Moves(nil, 0); !slices.Equal(moves, []discrete.Move{{To: int(steps % 3)}}) {
			t.Errorf("%d steps: %v", steps, moves)
		}
	}
}

// stray is a caller's motion of two states, which lists the same moves for both.
type stray []discrete.Move

func (stray) States() int                                        { return 2 }
func (s stray) Moves(dst []discrete.Move, _ int) []discrete.Move { return append(dst, s...) }

func TestABadCallIsAnErrorAndChangesNothing(t *testing.T) {
	for _, prior := range []row{nil, {0.5}, {2, -1}, {math.NaN(), 1}} {
		_, errPrior := discrete.New(prior)
		if _, err := discrete.NewTable(suite.Rows(prior, prior)); err == nil || errPrior == nil {
			t.Errorf("took the probabilities %v", prior)
		}
	}
	f := suite.Must(discrete.New(row{1, 0}))
	for _, motion := range []discrete.Motion{
		nil, (*discrete.Table)(nil), &discrete.Table{}, stray{}, stray{{To: 2}}, stray{{To: 0, LogProbability: -1}},
		stray{{To: 0}, {To: 1, LogProbability: math.NaN()}},
	} {
		if f.Predict(motion) == nil {
			t.Errorf("took the motion %v", motion)
		}
	}
	for _, likelihoods := range []row{{1}, {0, 1}, {1, -1}, {1, math.NaN()}, {math.Inf(1), 1}} {
		if _, err := f.Update(likelihoods); err == nil {
			t.Errorf("took the likelihoods %v", likelihoods)
		}
	}
	suite.Near(t, "belief", f.Probabilities(nil), row{1, 0}, 0)
}
