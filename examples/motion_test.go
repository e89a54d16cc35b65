package examples

import (
	"fmt"
	"math"
	"math/rand/v2"
	"testing"
	"time"

	"gonum.org/v1/gonum/spatial/r3"

	"github.com/kalmanflow/kalmanflow/internal/schemas/model"
	"github.com/kalmanflow/kalmanflow/internal/schemas/record"
)

func advance(m *model.Model, state []float64, seconds float64) []float64 {
	next := make([]float64, len(state))
	m.Motion.Equations.Eval(next, &model.Scope{Seconds: seconds, States: state})
	return next
}

func TestCoordinatedTurnFollowsACircle(t *testing.T) {
	m := parse("components: [coordinated_turn]\nsensors: [{fields: [x, y], noise: 1}]\nprior: {covariance: 1}")
	for _, rate := range []float64{0.3, -0.3, 4.9e-4, 5.1e-4} { // the last two straddle the switch to a series
		sin, cos := math.Sincos(2 * rate)
		got := advance(m, []float64{0, 10, 0, 0, rate}, 2)
		for i, want := range []float64{10 * sin / rate, 10 * cos, 10 * (1 - cos) / rate, 10 * sin, rate} {
			near(t, m.States[i], got[i], want, 1e-10)
		}
	}
	// Flying straight, a turn of rate w moves the aircraft sideways by w v t²/2.
	jacobian := make([]float64, 25)
	m.Motion.Equations.Jacobian(jacobian, &model.Scope{Seconds: 2, States: []float64{0, 10, 0, 0, 0}})
	near(t, "∂y/∂rate", jacobian[2*5+4], 20, 1e-12)
}

const track = "components: [{kind: track, noise: %v}]\nsensors: [{fields: [lat, lon], noise: 25}]"

// earthCentred gives a place on the WGS 84 ellipsoid in metres.
func earthCentred(latitude, longitude float64) r3.Vec {
	const a, b = 6378137, 6356752.314245
	sin, cos := math.Sincos(latitude * math.Pi / 180)
	n := a * a / math.Hypot(a*cos, b*sin)
	return r3.Vec{X: n * cos * math.Cos(longitude*math.Pi/180), Y: n * cos * math.Sin(longitude*math.Pi/180), Z: n * b * b / (a * a) * sin}
}

func distance(a, b []float64) float64 {
	return r3.Norm(r3.Sub(earthCentred(a[0], a[1]), earthCentred(b[0], b[1])))
}

func TestTrackMovesStraightAndInMetres(t *testing.T) {
	m := parse(track, 1)
	for _, state := range [][]float64{{0, 179.999, 6, 8}, {-45, 10, -6, 8}, {80, -179.99, 6, -8}, {89.999, 30, 10, 0}, {-89.999, 0, -8, 6}} {
		half := advance(m, state, 50)
		end := advance(m, half, 50)
		near(t, "the first half", distance(state, half), 500, 0.001)
		near(t, "the whole", distance(state, end), 1000, 0.002)
		near(t, "two moves against one", distance(end, advance(m, state, 100)), 0, 0.002)
		near(t, "the speed", math.Hypot(end[2], end[3]), 10, 1e-9)
	}
}

// A ship sails straight with 5 m of noise in each direction. Wherever it is, the
// smoothed track must beat the readings by as much, and know how good it is.
func TestTrackIsAsGoodAtTheAntimeridianAndThePole(t *testing.T) {
	m := parse(track, 1e-4)
	var errors []float64
	for _, state := range [][]float64{{0, 0, 6, 8}, {0, 179.97, 6, 8}, {80, -179.9, 6, -8}, {89.95, 170, 9.8, 2}} {
		t.Run(fmt.Sprint(state), func(t *testing.T) {
			random := rand.New(rand.NewPCG(1, 2))
			var truth [][]float64
			var records []record.Record
			for i := range 200 {
				truth, state = append(truth, state), advance(m, state, 5)
				reading := advance(m, []float64{truth[i][0], truth[i][1], 5 * random.NormFloat64(), 5 * random.NormFloat64()}, 1)
				records = append(records, record.Record{
					Time: start.Add(time.Duration(i) * 5 * time.Second), Values: []float64{reading[0], math.Remainder(reading[1], 360)},
				})
			}
			_, estimates := smooth(t, m, records)
			squares := 0.0
			for i, estimate := range estimates {
				squares += math.Pow(distance(estimate.Mean, truth[i]), 2) / 200
				near(t, "longitude", estimate.Mean[1], 0, 180)
			}
			middle := estimates[100]
			east := distance(middle.Mean, []float64{middle.Mean[0], middle.Mean[1] + math.Sqrt(middle.Covariance[5])})
			north := distance(middle.Mean, []float64{middle.Mean[0] + math.Sqrt(middle.Covariance[0]), middle.Mean[1]})
			errors = append(errors, math.Sqrt(squares))
			near(t, "the error in metres", math.Sqrt(squares), 0, 2.5) // the readings' is 7
			near(t, "the error against the equator's", math.Sqrt(squares), errors[0], 0.3)
			near(t, "the eastward sd against the northward", east, north, 0.01)
		})
	}
}
