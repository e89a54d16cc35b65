//go:build integration

package chaos

import (
	"bytes"
	"encoding/json"
	"fmt"
	"math"
	"time"
)

// noise is one version of the parameters.
type noise struct{ density, sensor float64 }

// textbook is the fleet's filter written out, sharing no code with the product.
type textbook struct {
	time                time.Time
	position, speed     float64
	pp, ps, ss          float64 // the covariance of position and speed
	version             int64
	previousMeasurement []byte
}

func (f *textbook) apply(at time.Time, x *float64, n noise) {
	dt := at.Sub(f.time).Seconds()
	f.time = at
	f.position += dt * f.speed
	f.pp += 2*dt*f.ps + dt*dt*f.ss + n.density*dt*dt*dt/3
	f.ps += dt*f.ss + n.density*dt*dt/2
	f.ss += n.density * dt
	if x != nil {
		residual, variance := *x-f.position, f.pp+n.sensor
		f.position, f.speed = f.position+f.pp/variance*residual, f.speed+f.ps/variance*residual
		f.pp, f.ps, f.ss = f.pp*n.sensor/variance, f.ps*n.sensor/variance, f.ss-f.ps*f.ps/variance
	}
}

// promoted reads the parameters topic, where a version is its message's offset plus one.
func (r *run) promoted() (map[int64]noise, error) {
	versions := map[int64]noise{0: {startingDensity, startingSensorNoise}}
	for _, m := range r.read("parameters")[0] {
		var envelope struct {
			Decision struct {
				Outcome string
				Values  map[string][]float64
			}
		}
		if len(m.value) == 0 {
			continue
		}
		if err := json.Unmarshal(m.value, &envelope); err != nil {
			return nil, fmt.Errorf("parameters at offset %d: %w", m.offset, err)
		}
		if d := envelope.Decision; d.Outcome == "promoted" {
			versions[m.offset+1] = noise{d.Values["motion.noise"][0], d.Values["sensors.gps.noise"][0]}
		}
	}
	return versions, nil
}

// checkVersions works out every row again from the input and the version it names.
func (r *run) checkVersions(input, filtered *log) error {
	versions, err := r.promoted()
	if err != nil {
		return err
	}
	filters, used := map[string]*textbook{}, map[int64]bool{}
	for partition, messages := range input {
		rows := filtered[partition]
		for _, m := range messages {
			var measurement struct {
				Time time.Time
				X    *float64
			}
			f := filters[string(m.key)]
			if json.Unmarshal(m.value, &measurement) != nil || f != nil && bytes.Equal(m.value, f.previousMeasurement) {
				continue
			}
			if f == nil {
				f = &textbook{time: measurement.Time, pp: priorPosition, ss: priorSpeed}
				filters[string(m.key)] = f
			}
			if len(rows) == 0 {
				return fmt.Errorf("no row answers offset %d of partition %d", m.offset, partition)
			}
			var row struct {
				Entity     string
				Time       time.Time
				State, SD  struct{ Position, Speed float64 }
				Parameters int64
			}
			if err := json.Unmarshal(rows[0].value, &row); err != nil {
				return err
			}
			n, known := versions[row.Parameters]
			if !known || row.Parameters < f.version {
				return fmt.Errorf("after version %d, a row names one that is older or was never promoted: %s", f.version, rows[0].value)
			}
			f.apply(measurement.Time, measurement.X, n)
			f.version, f.previousMeasurement, used[row.Parameters] = row.Parameters, m.value, true
			if row.Entity != string(m.key) || !row.Time.Equal(f.time) || !near(row.State.Position, f.position) || !near(row.State.Speed, f.speed) ||
				!near(row.SD.Position, math.Sqrt(f.pp)) || !near(row.SD.Speed, math.Sqrt(f.ss)) {
				return fmt.Errorf("filtered/%d offset %d does not follow from %+v:\n got %s\nwant %+v", partition, rows[0].offset, n, rows[0].value, *f)
			}
			rows = rows[1:]
		}
	}
	r.t.Logf("the rows name %d parameter versions, of %d promoted and the model's own", len(used), len(versions)-1)
	if len(used) < 2 {
		return fmt.Errorf("the rows name only %v, so the run shows nothing about learning", used)
	}
	return nil
}

func near(got, want float64) bool { return math.Abs(got-want) <= 1e-9*(1+math.Abs(want)) }
