package suite

import (
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/kalmanflow/kalmanflow/estimators"
	"github.com/kalmanflow/kalmanflow/estimators/gaussian"
)

// world is a model, and the means to simulate it without the code under test.
type world struct {
	motion  estimators.Motion
	sensor  estimators.Sensor
	move    func(x row, random *rand.Rand) row
	observe func(x row, random *rand.Rand) row
}

var cart = world{
	motion, sensor,
	func(x row, random *rand.Rand) row {
		a, b := math.Sqrt(0.3)*random.NormFloat64(), random.NormFloat64()
		return row{x[0] + x[1] + 0.1 + 0.5*a + 0.2*b, 0.9*x[1] + a}
	},
	func(x row, random *rand.Rand) row {
		a, b := math.Sqrt2*random.NormFloat64(), random.NormFloat64()
		return row{x[0] + a, 0.3*x[0] + x[1] - 1 + 0.5*a + b}
	},
}

// radar reads the range and bearing of a point that wanders about the bearing ±π.
var radar = world{
	&estimators.NonlinearMotion{
		Function: func(dst, x, _ row) { dst[0], dst[1] = x[0]+0.2*math.Cos(x[1]/5), 0.9*x[1] },
		Noise:    estimators.Diagonal(0.25, 0.25),
	},
	&estimators.NonlinearSensor{
		Function: func(dst, x, _ row) { dst[0], dst[1] = math.Hypot(x[0]-60, x[1]), math.Atan2(x[1], x[0]-60) },
		Noise:    estimators.Diagonal(1, 0.0004), Periods: row{0, 2 * math.Pi},
	},
	func(x row, random *rand.Rand) row {
		return row{x[0] + 0.2*math.Cos(x[1]/5) + 0.5*random.NormFloat64(), 0.9*x[1] + 0.5*random.NormFloat64()}
	},
	func(x row, random *rand.Rand) row {
		return row{math.Hypot(x[0]-60, x[1]) + random.NormFloat64(), math.Remainder(math.Atan2(x[1], x[0]-60)+0.02*random.NormFloat64(), 2*math.Pi)}
	},
}

func nees(g estimators.Gaussian, truth row) float64 {
	x, y, p := truth[0]-g.Mean[0], truth[1]-g.Mean[1], g.Covariance.Data
	return (x*x*p[3] - 2*x*y*p[1] + y*y*p[0]) / (p[0]*p[3] - p[1]*p[1])
}

// Each sum is over independent terms: NEES at one step of each run, and NIS at
// every step. Under a consistent filter it is chi-square.
func TestNEESAndNISLieInsideTheirBounds(t *testing.T) {
	const steps = 6
	for name, build := range filters {
		runs := 400.0
		if name == "particle" && !*Soak {
			runs = 50
		}
		for place, w := range map[string]world{"cart": cart, "radar": radar} {
			if place == "radar" && (name == "steady" || name == "squareroot") {
				continue
			}
			random := rand.New(rand.NewPCG(3, 4))
			var filtered, smoothed, nis float64
			for run := range uint64(runs) {
				f := build(prior, run)
				first := Must(gaussian.Sample(Belief(f), 1, random)).Data
				truth := first
				f.Mark()
				for range steps {
					truth = w.move(truth, random)
					Check(f.Predict(w.motion, row{0}))
					nis += Must(f.Update(w.sensor, w.observe(truth, random), row{0})).NIS
				}
				filtered += nees(Belief(f), truth)
				smoothed += nees(Must(f.Smooth())[0], first)
			}
			for what, sum := range map[string][2]float64{"NEES": {filtered, 2 * runs}, "smoothed NEES": {smoothed, 2 * runs}, "NIS": {nis, 2 * runs * steps}} {
				if p := (distuv.ChiSquared{K: sum[1]}).CDF(sum[0]); !(p > 0.005 && p < 0.995) {
					t.Errorf("%s on the %s: %s sums to %.0f with %.0f degrees of freedom", name, place, what, sum[0], sum[1])
				}
			}
		}
	}
}
