//go:build integration

package integration

import (
	"slices"
	"testing"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/kalmanflow/kalmanflow/internal/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

// The other tests trust the harness to show them only what was committed.
func TestHarnessReadsOnlyCommittedRecords(t *testing.T) {
	broker := harness.Shared(t)
	topic := broker.Feed(t) + ".measurements"
	broker.CreateTopic(t, topic, 2)
	broker.Produce(t, topic, kgo.KeyStringRecord("a", "plain"))

	client := broker.Client(t, kgo.TransactionalID(topic), kgo.DefaultProduceTopic(topic))
	for _, value := range []string{"aborted", "committed", "aborted"} {
		if err := client.BeginTransaction(); err != nil {
			t.Fatal(err)
		}
		if err := client.ProduceSync(t.Context(), kgo.KeyStringRecord("a", value)).FirstErr(); err != nil {
			t.Fatal(err)
		}
		if err := client.EndTransaction(t.Context(), value == "committed"); err != nil {
			t.Fatal(err)
		}
	}

	broker.ReadAtLeast(t, topic, 2)
	var values []string
	for _, record := range broker.Read(t, topic) {
		values = append(values, string(record.Value))
	}
	if want := []string{"plain", "committed"}; !slices.Equal(values, want) {
		t.Errorf("read %q, want %q", values, want)
	}
}
