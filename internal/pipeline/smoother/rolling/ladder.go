package rolling

import (
	"slices"

	"github.com/kalmanflow/kalmanflow/internal/pipeline/tracker"
	"github.com/kalmanflow/kalmanflow/internal/schemas/carry"
	"github.com/kalmanflow/kalmanflow/internal/schemas/record"
	"github.com/kalmanflow/kalmanflow/internal/schemas/state"
)

// ladderRatio is about how many times further back each rung lies than the next.
// An entity then has few rungs, and going back to one costs at most so many times
// the distance that was needed.
const ladderRatio = 3

// carryOn replaces the rungs after a job's own with new ones from its run, and
// keeps the records after the last as the tail.
func (p *Partition) carryOn(j *job, run *tracker.Run) {
	j.Rungs = j.Rungs[:j.rung+1]
	base, current := j.Rungs[j.rung], p.parametersOf(j.Name)
	mark, applied, ordered := j.from, 0, 0
	for _, cut := range p.cuts(run.Records, p.tailLength(j, run.Records)) {
		part := p.tracker.Run(mark, run.Records[applied:cut])
		mark, applied = part.Mark(len(part.Records)-1), cut
		for ordered < len(j.all) && !p.follows(mark, j.all[ordered].Time) {
			ordered++
		}
		rung := carry.Rung{Mark: state.AppendMark(nil, p.tag, mark), Before: base.Before + ordered, Parameters: current}
		if j.from != nil && cut < j.Depth {
			rung.Parameters = base.Parameters
		}
		j.Rungs = append(j.Rungs, rung)
	}
	j.Rungs = thin(j.Rungs, base.Before+len(j.all))
	j.Tail = carry.NewTail(j.all[ordered:], p.carried.Fields)
	j.fresh, j.old, j.all = nil, nil, nil
}

// tailLength covers the rows that the next window will move, as many again for
// new parameters to warm up on, and the records that may still be overtaken.
func (p *Partition) tailLength(j *job, records []record.Record) int {
	overtaken := 0
	for _, r := range slices.Backward(records) {
		if record.Seconds(r.Time, records[len(records)-1].Time) >= p.model.Lateness.Seconds() {
			break
		}
		overtaken++
	}
	return min(2*j.Depth+overtaken+4*stillRows, p.Reach)
}

// cuts returns, in rising order, the steps that new rungs go before.
func (p *Partition) cuts(records []record.Record, keep int) (cuts []int) {
	for cut := len(records) - keep; cut > 0; cut = len(records) - ladderRatio*(len(records)-cut) {
		for cut > 0 && !p.apart(records[cut-1].Time, records[cut].Time) {
			cut--
		}
		if cut > 0 {
			cuts = append(cuts, cut)
		}
	}
	slices.Reverse(cuts)
	return cuts
}

// thin drops each rung whose neighbours are close enough to do without it.
func thin(rungs []carry.Rung, total int) []carry.Rung {
	for i := len(rungs) - 2; i > 0; i-- {
		if total-rungs[i-1].Before <= ladderRatio*(total-rungs[i+1].Before) {
			rungs = slices.Delete(rungs, i, i+1)
		}
	}
	return rungs
}
