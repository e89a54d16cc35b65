package linear

import (
	"github.com/kalmanflow/kalmanflow/estimators"
	"github.com/kalmanflow/kalmanflow/internal/algebra/lanes"
	"github.com/kalmanflow/kalmanflow/internal/pipeline/engine"
)

// Advance implements engine.Filter.
func (f *Filter) Advance(jobs []engine.Job) {
	for f.plain != nil && len(jobs) >= fewestLanes && f.fitsLanes() {
		count := min(len(jobs), lanes.Width)
		f.advanceLanes(jobs[:count])
		jobs = jobs[count:]
	}
	for i := range jobs {
		if job := &jobs[i]; f.plain == nil || !f.advanceAlone(job) {
			f.advanceCarefully(job)
		}
	}
}

// advanceAlone does one job on the plain path, if it can.
func (f *Filter) advanceAlone(job *engine.Job) bool {
	before := f.plainStart(job.Before)
	if before == nil || job.Reacquire != 0 {
		return false
	}
	d := f.deck(false)
	d.steps[0] = &job.Step
	r, failed := f.load(d, filtering)
	if failed != 0 {
		return false
	}
	copy(r.in, before)
	r.Run()
	copy(job.After[1:], r.out)
	return f.conclude(job, r.results, 1)
}

func (f *Filter) advanceLanes(jobs []engine.Job) {
	d := f.deck(true)
	for lane := range lanes.Width {
		if lane < len(jobs) {
			job := &jobs[lane]
			if before := f.plainStart(job.Before); before != nil && job.Reacquire == 0 {
				d.steps[lane] = &job.Step
				d.before.Set(lane, before)
				d.after.Set(lane, job.After[1:])
				continue
			}
		}
		d.steps[lane] = nil
		d.before.Release(lane)
		d.after.Release(lane)
	}
	r, failed := f.load(d, filtering)
	if r != nil {
		d.before.Gather(r.in)
		r.Run()
		d.after.Scatter(r.out)
	}
	for lane := range jobs {
		if job := &jobs[lane]; d.steps[lane] == nil || failed.has(lane) || !f.conclude(job, r.results[lane:], lanes.Width) {
			f.advanceCarefully(job)
		}
	}
}

// conclude completes a job from its lane of a report, unless the step was strained.
func (f *Filter) conclude(job *engine.Job, report []float64, stride int) bool {
	if !(report[0] <= strainLimit) {
		return false
	}
	job.After[0], job.Err = plainForm, nil
	if f.diffuse > 0 {
		clear(job.After[1+f.moments() : f.Size()])
	}
	for i := range f.sensors {
		at := (1 + 3*i) * stride
		count := int(report[at+2*stride])
		job.Innovations[i] = estimators.Innovation{LogLikelihood: report[at], NIS: report[at+stride], Readings: count, Freedom: count}
	}
	return true
}
