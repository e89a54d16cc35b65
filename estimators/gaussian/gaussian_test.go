package gaussian_test

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat/distmv"

	"github.com/kalmanflow/kalmanflow/estimators"
	"github.com/kalmanflow/kalmanflow/estimators/gaussian"
	"github.com/kalmanflow/kalmanflow/estimators/internal/suite"
)

type row = []float64

var triple = estimators.Gaussian{Mean: row{1, -2, 3}, Covariance: suite.Rows(row{4, 1, -1}, row{1, 3, 0.5}, row{-1, 0.5, 2})}

func TestAgainstGonum(t *testing.T) {
	peer, _ := distmv.NewNormal(triple.Mean, mat.NewSymDense(3, triple.Covariance.Data), nil)
	flat := func(n *distmv.Normal, _ bool) row {
		var covariance mat.SymDense
		n.CovarianceMatrix(&covariance)
		return append(n.Mean(nil), mat.DenseCopyOf(&covariance).RawMatrix().Data...)
	}
	suite.Near(t, "marginal", suite.Flat(suite.Must(gaussian.Marginal(triple, 2, 0))), flat(peer.MarginalNormal([]int{2, 0}, nil)), 1e-14)
	suite.Near(t, "conditional", suite.Flat(suite.Must(gaussian.Conditional(triple, []int{1}, row{5}))), flat(peer.ConditionNormal([]int{1}, row{5}, nil)), 1e-14)
	suite.Near(t, "density", row{suite.Must(gaussian.LogDensity(triple, row{0, 1, 2}))}, row{peer.LogProb(row{0, 1, 2})}, 1e-14)
}

func TestAddingNaturalFormsIsFusion(t *testing.T) {
	partial := estimators.Gaussian{Mean: row{0, 0, 5}, Covariance: estimators.Diagonal(1, math.Inf(1), 2)}
	natural := suite.Must(gaussian.ToNatural(partial))
	suite.Near(t, "round trip", suite.Flat(suite.Must(natural.Moments())), suite.Flat(partial), 1e-14)
	sum := suite.Must(natural.Add(suite.Must(gaussian.ToNatural(triple))))
	suite.Near(t, "fusion", suite.Flat(suite.Must(sum.Moments())), suite.Flat(suite.Must(gaussian.Fuse(partial, triple))), 1e-14)
}

func TestTheTransformOfALinearFunctionIsExact(t *testing.T) {
	got, cross, err := gaussian.Transform(triple, 2, func(dst, x row) { dst[0], dst[1] = x[0]+x[1], 2*x[2]+1 }, 0.1, 2, 0)
	suite.Check(err)
	suite.Near(t, "moments", append(suite.Flat(got), cross.Data...), row{-1, 7, 9, -1, -1, 8, 5, -2, 4, 1, -0.5, 4}, 1e-12)
}

func TestAnEllipseHoldsItsShareOfTheSamples(t *testing.T) {
	g := suite.Must(gaussian.Marginal(triple, 0, 2))
	e, draws := suite.Must(gaussian.Confidence(g, 0.9)), suite.Must(gaussian.Sample(g, 40_000, rand.NewPCG(1, 2)))
	inside := 0.0
	for draw := range slices.Chunk(draws.Data, 2) {
		x, y := draw[0]-e.Centre[0], draw[1]-e.Centre[1]
		if sin, cos := math.Sincos(e.Angle); math.Hypot((x*cos+y*sin)/e.Major, (y*cos-x*sin)/e.Minor) < 1 {
			inside++
		}
	}
	suite.Near(t, "share", row{inside / 40_000}, row{0.9}, 0.002)
	top := suite.Must(gaussian.LogDensity(g, g.Mean))
	for phase := range 6 {
		x, y := e.Point(float64(phase))
		suite.Near(t, "outline", row{suite.Must(gaussian.LogDensity(g, row{x, y})) - top}, row{math.Log(0.1)}, 1e-13)
	}
}

func errorOf[T any](_ T, err error) error { return err }

func TestBadArguments(t *testing.T) {
	singular := estimators.Gaussian{Mean: row{0, 0}, Covariance: suite.Rows(row{1, 1}, row{1, 1})}
	for i, err := range []error{
		errorOf(gaussian.Marginal(triple, 3)), errorOf(gaussian.Marginal(estimators.Gaussian{Mean: row{1}}, 0)),
		errorOf(gaussian.Conditional(triple, []int{0, 0}, row{1, 1})), errorOf(gaussian.Conditional(triple, []int{0}, nil)),
		errorOf(gaussian.Fuse(triple, singular)), errorOf(gaussian.Fuse(estimators.Gaussian{}, estimators.Gaussian{})),
		errorOf(gaussian.LogDensity(singular, row{0, 0})), errorOf(gaussian.LogDensity(triple, nil)),
		errorOf(gaussian.Sample(triple, -1, nil)), errorOf(gaussian.Sample(suite.Scalar(0, -1), 1, rand.NewPCG(0, 0))),
		errorOf(gaussian.Confidence(triple, 0.5)), errorOf(gaussian.Confidence(singular, 1)),
		errorOf(gaussian.ToNatural(singular)), errorOf(gaussian.Natural{Information: singular.Covariance, Vector: row{1, 1}}.Moments()),
		errorOf(gaussian.Natural{Vector: row{1}}.Add(gaussian.Natural{})),
	} {
		if err == nil {
			t.Errorf("call %d succeeded", i)
		}
	}
}
