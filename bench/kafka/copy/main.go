// Copy moves FEED.measurements to FEED.filtered unchanged, exactly once, with
// franz-go: the cost of using Kafka at all.
package main

import (
	"context"
	"errors"
	"flag"
	"log"
	"math"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"
)

func main() {
	brokers := flag.String("brokers", "127.0.0.1:9092", "a broker's address")
	feed := flag.String("feed", "bench", "prefix of the topics")
	interval := flag.Duration("commit-interval", 100*time.Millisecond, "time between commits")
	flag.Parse()

	session, err := kgo.NewGroupTransactSession(
		kgo.SeedBrokers(*brokers), kgo.ConsumerGroup(*feed+".copy"), kgo.TransactionalID(*feed+".copy"),
		kgo.ConsumeTopics(*feed+".measurements"), kgo.FetchIsolationLevel(kgo.ReadCommitted()),
		kgo.ProducerBatchCompression(kgo.NoCompression()), kgo.ProducerLinger(time.Minute), kgo.MaxBufferedRecords(math.MaxInt32),
	)
	for err == nil {
		err = copyFor(session, *feed+".filtered", *interval)
	}
	log.Fatal(err)
}

func copyFor(session *kgo.GroupTransactSession, topic string, interval time.Duration) error {
	if err := session.Begin(); err != nil {
		return err
	}
	written := func(_ *kgo.Record, err error) {
		if err != nil {
			log.Fatal(err)
		}
	}
	ctx, cancel := context.WithTimeout(context.Background(), interval)
	defer cancel()
	for ctx.Err() == nil {
		session.PollFetches(ctx).EachRecord(func(r *kgo.Record) {
			r.Topic = topic
			session.Produce(context.Background(), r, written)
		})
	}
	committed, err := session.End(context.Background(), kgo.TryCommit)
	if err == nil && !committed {
		err = errors.New("the transaction was aborted")
	}
	return err
}
