package particle_test

import (
	"fmt"
	"math"

	"github.com/kalmanflow/kalmanflow/estimators"
	"github.com/kalmanflow/kalmanflow/estimators/particle"
)

// A sensor that only says which side of zero the state is on has no derivative,
// and leaves a belief that is not Gaussian.
func Example() {
	prior := estimators.Gaussian{Mean: []float64{0}, Covariance: estimators.Diagonal(1)}
	filter, err := particle.New(prior, particle.Options{Particles: 20000, Seed: 1})
	if err != nil {
		panic(err)
	}
	side := &estimators.NonlinearSensor{
		Function: func(dst, state, _ []float64) { dst[0] = math.Copysign(1, state[0]) },
		Noise:    estimators.Diagonal(0.01),
	}
	if _, err := filter.Update(side, []float64{1}, nil); err != nil {
		panic(err)
	}
	var belief estimators.Gaussian
	filter.Belief(&belief)
	fmt.Printf("mean %.1f, with %.1f of the particles left\n", belief.Mean[0], filter.EffectiveSize()/20000)
	// Output: mean 0.8, with 0.5 of the particles left
}

// Counts are Poisson, with the state as the logarithm of their rate.
func ExampleFilter_Weigh() {
	prior := estimators.Gaussian{Mean: []float64{3}, Covariance: estimators.Diagonal(1)}
	filter, err := particle.New(prior, particle.Options{Particles: 20000})
	if err != nil {
		panic(err)
	}
	const count = 100
	if _, err := filter.Weigh(func(state []float64) float64 { return count*state[0] - math.Exp(state[0]) }); err != nil {
		panic(err)
	}
	var belief estimators.Gaussian
	filter.Belief(&belief)
	fmt.Printf("%.1f\n", belief.Mean[0])
	// Output: 4.6
}
