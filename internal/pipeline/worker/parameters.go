package worker

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/kalmanflow/kalmanflow/internal/pipeline/kafka"
	"github.com/kalmanflow/kalmanflow/internal/schemas/parameters"
)

// parameterFeed follows the parameters topic on behalf of all sessions.
type parameterFeed struct {
	*worker
	// loaded closes once the topic has been read to its end.
	loaded    chan struct{}
	following bool
	// next is the offset to read, and version that of the pool.
	next, version int64

	mu  sync.Mutex
	set *parameters.Set
	// waiting holds the changes that each session has yet to take.
	waiting map[*session][]parameters.Change
}

func newParameterFeed(w *worker) *parameterFeed {
	return &parameterFeed{worker: w, loaded: make(chan struct{}), set: parameters.NewSet(w.model), waiting: map[*session][]parameters.Change{}}
}

func (f *parameterFeed) follow(ctx context.Context) error {
	topic := f.Feed.Topics.Parameters
	for {
		reader, err := f.Feed.Connection.Reader(kafka.Reading{Topic: topic})
		if err != nil {
			return err
		}
		if err = reader.CatchUp(ctx, f.apply); err == nil {
			if !f.following {
				f.following = true
				f.log.Info("parameters in force", "version", f.version)
				close(f.loaded)
			}
			err = reader.Follow(ctx, f.apply)
		}
		reader.Close()
		if kafka.Refused(err) || kafka.Sleep(ctx, time.Second) != nil {
			return err
		}
		f.log.Warn("reading the parameters again", "error", err)
	}
}

func (f *parameterFeed) apply(message *kgo.Record) error {
	if message.Offset < f.next {
		return nil
	}
	f.next = message.Offset + 1
	f.mu.Lock()
	defer f.mu.Unlock()
	changes, err := f.set.Apply(message.Offset, message.Key, message.Value)
	if err != nil && !errors.Is(err, parameters.ErrOtherModel) {
		f.metrics.ignored.Inc()
		f.log.Warn("invalid parameters", "error", err)
	}
	for s, waiting := range f.waiting {
		f.waiting[s] = append(waiting, changes...)
	}
	for _, change := range changes {
		if change.Entity == "" {
			f.metrics.parameters.Set(float64(change.Version))
			f.version = change.Version
			if f.following {
				f.log.Info("parameters in force", "version", f.version)
			}
		}
	}
	return nil
}

// take returns what changed since the session last asked: everything, the first time.
func (f *parameterFeed) take(s *session) []parameters.Change {
	f.mu.Lock()
	defer f.mu.Unlock()
	changes, known := f.waiting[s]
	if !known {
		changes = f.set.All()
	}
	f.waiting[s] = nil
	return changes
}

func (f *parameterFeed) forget(s *session) {
	f.mu.Lock()
	defer f.mu.Unlock()
	delete(f.waiting, s)
}
