package gate_test

import (
	"fmt"
	"math"
	"testing"

	"github.com/kalmanflow/kalmanflow/estimators"
	"github.com/kalmanflow/kalmanflow/estimators/gate"
	"github.com/kalmanflow/kalmanflow/estimators/internal/suite"
)

func TestThresholdsMatchTheTables(t *testing.T) {
	g := suite.Must(gate.New(0.999, 0))
	suite.Near(t, "thresholds", []float64{g.Threshold(0), g.Threshold(1), g.Threshold(2), g.Threshold(10), g.Threshold(100)},
		[]float64{math.Inf(1), 10.828, 13.816, 29.588, 149.449}, 5e-5)
}

func TestMissesCountOnlyInARow(t *testing.T) {
	inside, outside := estimators.Innovation{NIS: 1, Readings: 1, Freedom: 1}, estimators.Innovation{NIS: 99, Readings: 1, Freedom: 1}
	absent, diffuse := estimators.Innovation{}, estimators.Innovation{Readings: 1}
	for recoverAfter, want := range map[int]string{2: "0101010120112", 0: "0101010110111"} {
		g, misses, got := suite.Must(gate.New(0.99, recoverAfter)), 0, ""
		for _, innovation := range []estimators.Innovation{inside, outside, inside, outside, diffuse, outside, absent, outside, outside, inside, outside, outside, outside} {
			var verdict gate.Verdict
			verdict, misses = g.Judge(innovation, misses)
			got += fmt.Sprint(verdict)
		}
		if got != want {
			t.Errorf("recovering after %d: verdicts %s, want %s", recoverAfter, got, want)
		}
	}
}

func TestBadSettings(t *testing.T) {
	for probability, recoverAfter := range map[float64]int{0: 1, 1: 1, math.NaN(): 1, 0.9: -1} {
		if _, err := gate.New(probability, recoverAfter); err == nil {
			t.Errorf("took %v and %d", probability, recoverAfter)
		}
	}
}
