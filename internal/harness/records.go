package harness

import (
	"context"
	"fmt"
	"slices"
	"testing"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"
)

// Produce writes records (see kgo.KeyStringRecord) in order, waiting first for
// the topic to exist. Keys choose the partitions.
func (b *Broker) Produce(t testing.TB, topic string, records ...*kgo.Record) {
	t.Helper()
	client := b.connect(t, kgo.DefaultProduceTopic(topic))
	defer client.Close()
	waitOffsets(t, topic, kadm.NewClient(client).ListEndOffsets)
	ctx, cancel := context.WithTimeout(t.Context(), Patience)
	defer cancel()
	copies := make([]*kgo.Record, len(records)) // the client writes to them, and tests reuse them
	for i, r := range records {
		copies[i] = &kgo.Record{Key: r.Key, Value: r.Value, Headers: r.Headers, Timestamp: r.Timestamp, Partition: r.Partition}
	}
	if err := client.ProduceSync(ctx, copies...).FirstErr(); err != nil {
		t.Fatalf("produce to %s: %v", topic, err)
	}
}

// ProduceTo is Produce to one chosen partition.
func (b *Broker) ProduceTo(t testing.TB, topic string, partition int32, records ...*kgo.Record) {
	t.Helper()
	for _, r := range records {
		r.Partition = partition
	}
	manual := Broker{Address: b.Address, Options: slices.Concat(b.Options, []kgo.Opt{kgo.RecordPartitioner(kgo.ManualPartitioner())})}
	manual.Produce(t, topic, records...)
}

// Read returns all that is committed to a topic now, each partition in order.
func (b *Broker) Read(t testing.TB, topic string) []*kgo.Record {
	t.Helper()
	client := b.connect(t)
	defer client.Close()
	starts := waitOffsets(t, topic, kadm.NewClient(client).ListStartOffsets)
	unread := map[int32]int64{}
	for partition, end := range waitOffsets(t, topic, kadm.NewClient(client).ListCommittedOffsets) {
		if end.Offset > starts[partition].Offset {
			unread[partition] = end.Offset
		}
	}
	return b.follow(t, topic, func(r *kgo.Record) {
		if r.Offset+1 >= unread[r.Partition] {
			delete(unread, r.Partition)
		}
	}, func([]*kgo.Record) error {
		if len(unread) > 0 {
			return fmt.Errorf("these partitions' ends were not reached: %v", unread)
		}
		return nil
	})
}

// ReadUntil follows a topic's committed records from the start, also one that does
// not exist yet, until check passes on all those read so far.
func (b *Broker) ReadUntil(t testing.TB, topic string, check func([]*kgo.Record) error) []*kgo.Record {
	t.Helper()
	b.WaitTopics(t, topic)
	return b.follow(t, topic, func(*kgo.Record) {}, check)
}

// ReadAtLeast is ReadUntil for a number of records.
func (b *Broker) ReadAtLeast(t testing.TB, topic string, count int) []*kgo.Record {
	t.Helper()
	return b.ReadUntil(t, topic, func(records []*kgo.Record) error {
		if len(records) < count {
			return fmt.Errorf("%d of %d records", len(records), count)
		}
		return nil
	})
}

// follow shows see every record, transaction markers included, and check the data.
func (b *Broker) follow(t testing.TB, topic string, see func(*kgo.Record), check func([]*kgo.Record) error) []*kgo.Record {
	t.Helper()
	client := b.connect(t, kgo.ConsumeTopics(topic), kgo.FetchIsolationLevel(kgo.ReadCommitted()), kgo.KeepControlRecords())
	defer client.Close()
	ctx, cancel := context.WithTimeout(t.Context(), Patience)
	defer cancel()
	var records []*kgo.Record
	for {
		err := check(records)
		if err == nil {
			return records
		}
		if ctx.Err() != nil {
			t.Fatalf("gave up reading %s: %v", topic, err)
		}
		client.PollFetches(ctx).EachRecord(func(r *kgo.Record) {
			see(r)
			if !r.Attrs.IsControl() {
				records = append(records, r)
			}
		})
	}
}

// WaitConsumed waits until a group has committed every record now in a topic
// that was written without transactions.
func (b *Broker) WaitConsumed(t testing.TB, group, topic string) {
	t.Helper()
	client := b.connect(t)
	defer client.Close()
	admin := kadm.NewClient(client)
	ends := waitOffsets(t, topic, admin.ListEndOffsets)
	Eventually(t, group+" to consume "+topic, func() error {
		committed, err := admin.FetchOffsets(t.Context(), group)
		if err != nil {
			return err
		}
		for partition, end := range ends {
			if at, _ := committed.Lookup(topic, partition); max(at.At, 0) < end.Offset {
				return fmt.Errorf("partition %d is at %d of %d", partition, at.At, end.Offset)
			}
		}
		return nil
	})
}
