// This program is built as a module of its own, as a user of the library would.
package main

import (
	"fmt"
	"log"

	"github.com/kalmanflow/kalmanflow/estimators"
	"github.com/kalmanflow/kalmanflow/estimators/kalman"
)

func main() {
	one := estimators.Diagonal(1)
	filter, err := kalman.New(estimators.Gaussian{Mean: []float64{0}, Covariance: one})
	if err != nil {
		log.Fatal(err)
	}
	if _, err := filter.Update(&estimators.LinearSensor{Observation: one, Noise: one}, []float64{2}, nil); err != nil {
		log.Fatal(err)
	}
	var belief estimators.Gaussian
	filter.Belief(&belief)
	fmt.Printf("%.1f %.1f\n", belief.Mean[0], belief.Covariance.At(0, 0))
}
