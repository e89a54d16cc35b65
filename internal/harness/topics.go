package harness

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"
)

func (b *Broker) connect(t testing.TB, options ...kgo.Opt) *kgo.Client {
	t.Helper()
	client, err := kgo.NewClient(slices.Concat([]kgo.Opt{
		kgo.SeedBrokers(strings.Split(b.Address, ",")...),
		kgo.MetadataMinAge(100 * time.Millisecond),
		kgo.FetchMaxWait(250 * time.Millisecond),
		kgo.UnknownTopicRetries(100),
		kgo.DisableClientMetrics(),
	}, b.Options, options)...)
	if err != nil {
		t.Fatal(err)
	}
	return client
}

// Client returns a client that closes with the test. It hashes keys as Java does.
func (b *Broker) Client(t testing.TB, options ...kgo.Opt) *kgo.Client {
	t.Helper()
	client := b.connect(t, options...)
	t.Cleanup(client.Close)
	return client
}

// Admin returns an administration client that closes with the test.
func (b *Broker) Admin(t testing.TB) *kadm.Client {
	t.Helper()
	return kadm.NewClient(b.Client(t))
}

// Feed returns a new Name, and deletes the topics that start with it when the test ends.
func (b *Broker) Feed(t testing.TB) string {
	t.Helper()
	name, admin := Name(t), b.Admin(t)
	t.Cleanup(func() {
		ctx, cancel := context.WithTimeout(context.Background(), 10*time.Second)
		defer cancel()
		topics, err := admin.ListTopics(ctx)
		if ours := slices.DeleteFunc(topics.Names(), func(topic string) bool { return !strings.HasPrefix(topic, name) }); len(ours) > 0 {
			_, err = admin.DeleteTopics(ctx, ours...)
		}
		if err != nil {
			t.Logf("topics of %s were left behind: %v", name, err)
		}
	})
	return name
}

// CreateTopic creates a topic, with settings such as "cleanup.policy=compact",
// and waits until it is served.
func (b *Broker) CreateTopic(t testing.TB, topic string, partitions int, settings ...string) {
	t.Helper()
	configs := map[string]*string{}
	for _, setting := range settings {
		key, value, _ := strings.Cut(setting, "=")
		configs[key] = &value
	}
	client := b.connect(t)
	defer client.Close()
	if _, err := kadm.NewClient(client).CreateTopic(t.Context(), int32(partitions), -1, configs, topic); err != nil {
		t.Fatalf("create %s: %v", topic, err)
	}
	b.WaitTopics(t, topic)
}

// WaitTopics waits until every partition of the topics has a leader that answers.
func (b *Broker) WaitTopics(t testing.TB, topics ...string) {
	t.Helper()
	client := b.connect(t)
	defer client.Close()
	for _, topic := range topics {
		waitOffsets(t, topic, kadm.NewClient(client).ListEndOffsets)
	}
}

func waitOffsets(t testing.TB, topic string, list func(context.Context, ...string) (kadm.ListedOffsets, error)) map[int32]kadm.ListedOffset {
	t.Helper()
	var offsets kadm.ListedOffsets
	Eventually(t, "the topic "+topic, func() (err error) {
		if offsets, err = list(t.Context(), topic); err == nil && len(offsets[topic]) == 0 {
			return errors.New("it has no partitions")
		}
		return errors.Join(err, offsets.Error())
	})
	return offsets[topic]
}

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
