package em_test

import (
	"fmt"
	"log"
	"math"
	"math/rand/v2"

	"github.com/kalmanflow/kalmanflow/estimators"
	"github.com/kalmanflow/kalmanflow/estimators/em"
)

// A level that wanders with variance 1 is read with variance 9. EM starts from
// guesses a hundred times wrong.
func ExampleNoise() {
	random := rand.New(rand.NewPCG(1, 2))
	series := make([]em.Series, 4)
	for i := range series {
		level := 100 * random.NormFloat64()
		for range 250 {
			level += random.NormFloat64()
			series[i].Readings = append(series[i].Readings, []float64{level + 3*random.NormFloat64()})
		}
	}

	one := estimators.Diagonal(1)
	guess := em.Model{
		Prior:  estimators.Gaussian{Mean: []float64{0}, Covariance: estimators.Diagonal(math.Inf(1))},
		Motion: &estimators.LinearMotion{Transition: one, Noise: estimators.Diagonal(100)},
		Sensor: estimators.LinearSensor{Observation: one, Noise: estimators.Diagonal(900)},
	}
	result, err := em.Noise(guess, series, em.Options{Tolerance: 1e-6})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("process %.0f, measurement %.0f, converged %t\n",
		result.Model.Motion.Noise.At(0, 0), result.Model.Sensor.Noise.At(0, 0), result.Converged)
	// Output: process 1, measurement 9, converged true
}
