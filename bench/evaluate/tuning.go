package main

import (
	"context"
	"fmt"
	"math"

	"github.com/kalmanflow/kalmanflow/internal/schemas/model"
)

const (
	vehicles = 100
	// jumpVehicles is larger because a noisy sensor's errors last longer: with 100,
	// even the oracle's coverage strays to the edge of the target.
	jumpVehicles = 400
)

// withFleet runs work on a new fleet and a new rig.
func (e *evaluation) withFleet(ctx context.Context, m *model.Model, size int, work func(*rig, *fleet) error) error {
	f, err := newFleet(e.seed, size)
	if err != nil {
		return err
	}
	return e.withRig(ctx, m, func(r *rig) error { return work(r, f) })
}

func (e *evaluation) wrongStart(ctx context.Context) error {
	fmt.Fprintln(e.out, "1. From noise 1,000 times wrong: error against the oracle's, and coverage, in windows 1 to 4")
	for _, factors := range [][2]float64{{1e3, 1e3}, {1e-3, 1e-3}, {1e3, 1e-3}, {1e-3, 1e3}} {
		err := e.withFleet(ctx, fleetModel(factors[0], factors[1], gated), vehicles, func(r *rig, f *fleet) error {
			outcomes, err := r.windows(ctx, f, 4)
			if err == nil {
				e.line(outcomes[2].onTarget() && outcomes[3].onTarget(), "motion ×%g, sensor ×%g: %q", factors[0], factors[1], outcomes)
			}
			return err
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func (e *evaluation) jump(ctx context.Context) error {
	fmt.Fprintln(e.out, "2. After the sensors' noise jumps: windows 1 to 5 from the jump; the span clears with window 2")
	m := fleetModel(1, 1, gated+fmt.Sprintf("learning: {span: %ds}", 2*windowTicks))
	for _, factor := range []float64{10, 100} {
		err := e.withFleet(ctx, m, jumpVehicles, func(r *rig, f *fleet) error {
			if _, err := r.windows(ctx, f, 2); err != nil {
				return err
			}
			if err := f.setSensorNoise(func(int) float64 { return factor }); err != nil {
				return err
			}
			outcomes, err := r.windows(ctx, f, 5)
			if err == nil {
				e.line(outcomes[4].onTarget(), "variance ×%g: %q", factor, outcomes)
			}
			return err
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func (e *evaluation) mixedFleet(ctx context.Context) error {
	fmt.Fprintln(e.out, "3. Sensor variances spread a hundredfold: window 4")
	last := map[string]outcome{}
	for _, scope := range []string{model.ScopePooled, model.ScopeEntity} {
		err := e.withFleet(ctx, fleetModel(1, 1, "learning: {scope: "+scope+"}"), vehicles, func(r *rig, f *fleet) error {
			if err := f.setSensorNoise(func(i int) float64 { return 0.1 * math.Pow(100, float64(i)/(vehicles-1)) }); err != nil {
				return err
			}
			outcomes, err := r.windows(ctx, f, 4)
			if err == nil {
				last[scope] = outcomes[3]
			}
			return err
		})
		if err != nil {
			return err
		}
	}
	pooled, own := last[model.ScopePooled], last[model.ScopeEntity]
	e.line(own.ratio < pooled.ratio, "pooled %v, per entity %v", pooled, own)
	return nil
}
