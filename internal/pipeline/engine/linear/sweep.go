package linear

import (
	"sync"

	"github.com/kalmanflow/kalmanflow/estimators"
	"github.com/kalmanflow/kalmanflow/internal/algebra/dense"
	"github.com/kalmanflow/kalmanflow/internal/algebra/lanes"
	"github.com/kalmanflow/kalmanflow/internal/pipeline/engine"
)

// tapes are shared, since fitting makes a new Pass for every iteration.
var tapes = sync.Pool{New: func() any { return new([]float64) }}

// sweep takes a group of series forward and back in step, one in each lane. Going
// back, a series leaves the plain path at its last careful step, or where the
// smoother would lose too many digits, and the careful path does what is left.
type sweep struct {
	*Pass
	*deck
	// group indexes the series, longest first.
	group []int
	steps [lanes.Width][]engine.Step
	// careful is each lane's last careful step, or −1.
	careful [lanes.Width]int
	// unsettled lanes keep their belief in beliefs and not in the block.
	unsettled laneSet
	beliefs   []float64

	// tape has a frame for each step, and for one before and one after them.
	tape           []float64
	frame, updates int
	// blocks holds the beliefs or scores in hand.
	blocks [2][]float64
	result estimators.Smoothed
	later  estimators.Score
}

// frame is what a sweep keeps of one step. Only moments need its belief and strain.
type frame struct {
	updates, belief, strain []float64
}

// frameSize is how many numbers a frame has for each lane.
func (p *Pass) frameSize() int {
	if p.want == 0 {
		return 0
	}
	if p.want&Moments == 0 {
		return tapeSize(p.states, p.plain.sensors)
	}
	return tapeSize(p.states, p.plain.sensors) + p.moments() + 1
}

func (s *sweep) run(p *Pass, group []int) error {
	s.Pass, s.deck, s.group = p, p.deck(len(group) > 1), group
	s.steps = [lanes.Width][]engine.Step{}
	for lane, i := range group {
		s.steps[lane] = p.series[i].Steps
	}
	block := p.moments() * s.width
	s.frame = p.frameSize() * s.width
	s.updates = min(s.frame, tapeSize(p.states, p.plain.sensors)*s.width)
	s.blocks[0], s.blocks[1] = dense.Resize(s.blocks[0], block), dense.Resize(s.blocks[1], block)
	s.beliefs = dense.Resize(s.beliefs, (s.width+1)*p.Size())

	tape := tapes.Get().(*[]float64)
	defer func() {
		s.tape = nil
		tapes.Put(tape)
	}()
	size := (len(s.steps[0]) + 2) * s.frame
	if len(*tape) < size {
		*tape = lanes.Aligned(size)
	}
	s.tape = (*tape)[:size]
	if err := s.forward(); err != nil || p.want == 0 {
		return err
	}
	return s.backward()
}

func (s *sweep) frameAt(step int) frame {
	all, strain := s.tape[(step+1)*s.frame:][:s.frame], max(s.updates, s.frame-s.width)
	return frame{all[:s.updates], all[s.updates:strain], all[strain:]}
}

func (s *sweep) belief(lane int) []float64 { return s.beliefs[lane*s.Size():][:s.Size()] }

func (s *sweep) writeLane(block []float64, lane int, values []float64) {
	for i := 0; lane < len(block); i, lane = i+1, lane+s.width {
		block[lane] = values[i]
	}
}

func (s *sweep) clearLane(block []float64, lane int) {
	for ; lane < len(block); lane += s.width {
		block[lane] = 0
	}
}

// rest takes lanes off the deck.
func (s *sweep) rest(idle laneSet) {
	for lane := range (idle & firstLanes(s.width)).all {
		s.deck.steps[lane] = nil
	}
}

func (s *sweep) forward() error {
	current, next := s.blocks[0], s.blocks[1]
	clear(current)
	s.unsettled = 0
	for lane, i := range s.group {
		s.careful[lane] = -1
		if start := s.plainStart(s.series[i].Before); start != nil {
			s.writeLane(current, lane, start[1:])
		} else {
			s.unsettled |= 1 << lane
		}
	}
	copy(s.frameAt(-1).belief, current)
	var likelihoods [lanes.Width]float64
	what, live := recording, len(s.group)
	if s.want == 0 {
		what = weighing
	}
	for t := range s.steps[0] {
		for live > 0 && t >= len(s.steps[live-1]) {
			live--
		}
		idle := s.unsettled | ^firstLanes(live)
		for lane, steps := range s.steps[:live] {
			if s.deck.steps[lane] = &steps[t]; steps[t].Reacquire != 0 {
				idle |= 1 << lane
			}
		}
		s.rest(idle)
		kept, unsound := s.frameAt(t), ^laneSet(0)
		if r, failed := s.load(s.deck, what); r != nil {
			copy(r.in, current)
			r.Run()
			copy(next, r.out)
			copy(kept.updates, r.Block(r.tape))
			copy(kept.strain, r.results)
			unsound = failed | strained(r.results[:s.width])
			for lane, likelihood := range r.results[s.width:][:live] {
				if !(idle | unsound).has(lane) {
					likelihoods[lane] += likelihood
				}
			}
		}
		// Idle lanes too must stay finite, since EM's sums multiply them by zero.
		for lane := range (unsound & firstLanes(s.width)).all {
			s.clearLane(kept.updates, lane)
			s.clearLane(next, lane)
		}
		for lane := range ((idle | unsound) & firstLanes(live)).all {
			if err := s.stepCarefully(lane, t, current, next); err != nil {
				return atStep(t, err)
			}
			likelihoods[lane] += sumLikelihoods(s.innovations)
		}
		copy(kept.belief, next)
		current, next = next, current
	}
	for lane, i := range s.group {
		s.likelihoods[i] = likelihoods[lane]
		s.clearLane(s.frameAt(len(s.steps[lane])).strain, lane)
	}
	return nil
}

func (s *sweep) stepCarefully(lane, t int, current, next []float64) error {
	job := engine.Job{Step: s.steps[lane][t], Before: s.belief(s.width), After: s.belief(lane), Innovations: s.innovations}
	switch {
	case t == 0:
		job.Before = s.series[s.group[lane]].Before
	case s.unsettled.has(lane):
		copy(job.Before, job.After)
	default:
		job.Before[0] = plainForm
		for i := range s.moments() {
			job.Before[1+i] = current[i*s.width+lane]
		}
	}
	if s.advanceCarefully(&job); job.Err != nil {
		return job.Err
	}
	s.careful[lane] = t
	if s.unsettled |= 1 << lane; job.After[0] == plainForm {
		s.unsettled &^= 1 << lane
		s.writeLane(next, lane, job.After[1:])
	}
	return nil
}
