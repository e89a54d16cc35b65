package worker

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"math"
	"sync/atomic"
	"time"

	kafkago "github.com/segmentio/kafka-go"
	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/kalmanflow/kalmanflow/internal/pipeline/kafka"
)

const (
	// flushBytes bounds what a partition holds unacknowledged.
	flushBytes = 4 << 20
	// batchOverhead is room for a batch's header and a key.
	batchOverhead = 4096
	// blockBytes and blockRecords size the blocks that messages are carved from.
	blockBytes   = 64 << 10
	blockRecords = 256
)

// outbox writes one partition's messages in transactions. It copies them into
// blocks that are used again after each flush, so a message costs no allocation.
// After an error it must be closed.
type outbox struct {
	client    *kgo.Client
	state     string
	partition int32
	timeout   time.Duration
	// plain, if set, carries all but the state, outside the transaction.
	plain  *kafkago.Writer
	queued []kafkago.Message

	// now stamps the messages.
	now     time.Time
	open    bool
	failure atomic.Pointer[error]
	promise func(*kgo.Record, error)

	blocks                 [][]byte
	records                []*[blockRecords]kgo.Record
	block, count, unsynced int
}

// openOutbox fences the partition's last owner.
func openOutbox(ctx context.Context, config Config, shapes map[string]kafka.Shape, partition int32) (_ *outbox, err error) {
	feed := config.Feed
	o := &outbox{state: feed.Topics.State, partition: partition, timeout: feed.Policy.TransactionTimeout}
	o.promise = func(message *kgo.Record, err error) {
		if err != nil {
			o.fail(fmt.Errorf("write to %s: %w", message.Topic, err))
		}
	}
	options := []kgo.Opt{
		kgo.RecordPartitioner(partitioner{o.state}),
		kgo.ProducerBatchCompression(codecs[config.Compression]),
		kgo.ProducerBatchMaxBytesFn(func(topic string) int32 { return int32(batchLimit(shapes[topic])) }),
		// Nobody may read a message before its commit, so sending it sooner only costs requests.
		kgo.ProducerLinger(time.Minute),
		kgo.MaxBufferedRecords(math.MaxInt32),
		kgo.ConcurrentTransactionsBackoff(2 * time.Millisecond),
		kgo.RetryBackoffFn(func(tries int) time.Duration { return min(5*time.Millisecond<<min(tries, 8), time.Second) }),
	}
	id := transactionalID(feed.Topics, partition)
	if !fencing {
		id += rand.Text()
	}
	if transactions {
		o.client, err = feed.Connection.Fence(ctx, id, o.timeout, options...)
	} else {
		o.client, err = feed.Connection.Client(append(options, kgo.ProducerLinger(0))...)
	}
	if err != nil || feed.Policy.Delivery != kafka.AtLeastOnce {
		return o, err
	}
	if o.plain, err = feed.Connection.Writer(""); err != nil {
		o.client.Close()
		return nil, err
	}
	o.plain.BatchBytes = int64(min(batchLimit(shapes[feed.Topics.Filtered]), batchLimit(shapes[feed.Topics.Rejected])))
	o.plain.BatchTimeout = time.Millisecond
	if config.Compression != "none" {
		err = o.plain.Compression.UnmarshalText([]byte(config.Compression))
	}
	return o, err
}

func batchLimit(shape kafka.Shape) int {
	return min(max(shape.MaxMessageBytes, 2*batchOverhead), flushBytes)
}

// valueLimit returns the longest value that is sure to fit a topic.
func (o *outbox) valueLimit(shape kafka.Shape) int {
	if o.plain != nil {
		return min(batchLimit(shape), int(o.plain.BatchBytes)) - batchOverhead
	}
	return batchLimit(shape) - batchOverhead
}

// partitioner keeps state in the partition that it came from, and places the rest by key.
type partitioner struct{ state string }

func (p partitioner) ForTopic(topic string) kgo.TopicPartitioner {
	if topic == p.state {
		return kgo.ManualPartitioner().ForTopic(topic)
	}
	return kgo.StickyKeyPartitioner(nil).ForTopic(topic)
}

func (o *outbox) close() {
	o.client.Close()
	if o.plain != nil {
		// Closing waits out the retries of a failed write, which a rebalance cannot.
		go kafka.CloseWriter(o.plain) //nolint:errcheck // the failure has been reported
	}
}

func (o *outbox) fail(err error) {
	if errors.Is(err, kerr.MessageTooLarge) || errors.As(err, new(kafkago.MessageTooLargeError)) {
		err = fatal{fmt.Errorf("%w (raise the topic's max.message.bytes)", err)}
	}
	err = kafka.Explain(err)
	o.failure.CompareAndSwap(nil, &err)
}

func (o *outbox) err() error {
	if failure := o.failure.Load(); failure != nil {
		return *failure
	}
	return nil
}

// save sends a message to the state topic.
func (o *outbox) save(key string, value []byte) { o.send(o.state, key, value) }

// send adds a message to the transaction, beginning one if need be. An empty key
// is no key. A failure shows in err, and at the commit.
func (o *outbox) send(topic, key string, value []byte) {
	if o.unsynced > flushBytes {
		o.flush()
	}
	if o.err() != nil {
		return
	}
	both := append(append(o.carve(len(key)+len(value)), key...), value...)
	var keyCopy, valueCopy []byte
	if key != "" {
		keyCopy = both[:len(key)]
	}
	if value != nil {
		valueCopy = both[len(key):]
	}
	if o.plain != nil && topic != o.state {
		o.queued = append(o.queued, kafkago.Message{Topic: topic, Key: keyCopy, Value: valueCopy, Time: o.now})
		return
	}
	if !o.open && transactions {
		if err := o.client.BeginTransaction(); err != nil {
			o.fail(err)
			return
		}
		o.open = true
	}
	if o.count == len(o.records)*blockRecords {
		o.records = append(o.records, new([blockRecords]kgo.Record))
	}
	message := &o.records[o.count/blockRecords][o.count%blockRecords]
	o.count++
	*message = kgo.Record{Topic: topic, Partition: o.partition, Key: keyCopy, Value: valueCopy, Timestamp: o.now}
	o.client.Produce(context.Background(), message, o.promise)
}

// carve returns an empty slice with room for size bytes, valid until the next flush.
func (o *outbox) carve(size int) []byte {
	o.unsynced += size + 64 // so that tombstones count too
	if size > blockBytes {
		return make([]byte, 0, size)
	}
	for ; ; o.block++ {
		if o.block == len(o.blocks) {
			o.blocks = append(o.blocks, make([]byte, 0, blockBytes))
		}
		if block := o.blocks[o.block]; len(block)+size <= blockBytes {
			o.blocks[o.block] = block[:len(block)+size]
			return block[len(block):len(block)]
		}
	}
}

// flush waits until everything sent is acknowledged.
func (o *outbox) flush() {
	ctx, cancel := context.WithTimeout(context.Background(), o.timeout)
	defer cancel()
	if len(o.queued) > 0 && o.err() == nil {
		if err := o.plain.WriteMessages(ctx, o.queued...); err != nil {
			o.fail(fmt.Errorf("publish: %w", kafka.WriterError(err)))
		}
	}
	if o.err() == nil {
		if err := o.client.Flush(ctx); err != nil {
			o.fail(fmt.Errorf("the brokers did not acknowledge within --transaction-timeout: %w", err))
		}
	}
	if o.err() != nil {
		return // the clients may still be using the blocks
	}
	for i := range o.blocks {
		o.blocks[i] = o.blocks[i][:0]
	}
	o.queued, o.block, o.count, o.unsynced = o.queued[:0], 0, 0, 0
}

// commit ends the transaction. After an error it may or may not have taken effect.
func (o *outbox) commit() error {
	if o.flush(); o.err() != nil || !o.open {
		return o.err()
	}
	ctx, cancel := context.WithTimeout(context.Background(), o.timeout)
	defer cancel()
	if err := o.client.EndTransaction(ctx, kgo.TryCommit); err != nil {
		o.fail(fmt.Errorf("commit: %w", err))
	}
	o.open = false
	return o.err()
}
