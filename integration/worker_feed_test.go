//go:build integration

package integration

import (
	"encoding/json"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/kalmanflow/kalmanflow/internal/harness"
	"github.com/kalmanflow/kalmanflow/internal/schemas/message"
)

// workerLevel is a model of one state, read by the field z.
const workerLevel = `
states: [level]
motion: {transition: [[1]], noise: 0.5}
sensors: [{name: gauge, fields: [z], observation: [[1]], noise: 2}]
prior: {mean: [0], covariance: 10}
`

// workerFeed is a feed of a test's own, and the records sent to it.
type workerFeed struct {
	*harness.Broker
	t           *testing.T
	name, model string
	sent        []string
}

// workerRow is a filtered message, read without the product's parser.
type workerRow struct {
	Entity, Time, Status     string
	Seq, Parameters          int
	State, SD, Probabilities map[string]float64
}

func newWorkerFeed(t *testing.T, model string, partitions int) *workerFeed {
	t.Helper()
	t.Parallel()
	return workerFeedOn(t, harness.Shared(t), model, partitions)
}

func workerFeedOn(t *testing.T, broker *harness.Broker, model string, partitions int) *workerFeed {
	t.Helper()
	f := &workerFeed{Broker: broker, t: t, name: broker.Feed(t)}
	f.setModel(model)
	f.CreateTopic(t, f.topic("measurements"), partitions)
	return f
}

func (f *workerFeed) setModel(model string) {
	f.model = harness.WriteFile(f.t, "model.yaml", "name: "+f.name+"\n"+model)
}

func (f *workerFeed) topic(role string) string { return f.name + "." + role }

func (f *workerFeed) launch(args ...string) *harness.Process {
	return harness.Serve(f.t, "filterworker", append([]string{"-m", f.model, "--brokers", f.Address}, args...)...)
}

func (f *workerFeed) start(args ...string) *harness.Process {
	f.t.Helper()
	worker := f.launch(args...)
	worker.WaitReady()
	return worker
}

// refuses requires a worker to exit with status 1 and all the given words.
func (f *workerFeed) refuses(worker *harness.Process, words ...string) {
	f.t.Helper()
	if status := worker.Wait(); status != 1 {
		f.t.Fatalf("exit status %d, want 1", status)
	}
	for _, word := range words {
		if !strings.Contains(worker.Log(), word) {
			f.t.Errorf("the log lacks %q", word)
		}
	}
}

func (f *workerFeed) reset(args ...string) *harness.Process {
	return harness.Start(f.t, "kalmanflow", append([]string{"reset", "-m", f.model, "--brokers", f.Address}, args...)...)
}

// workerRecord makes a record at a second of one day in the past.
func workerRecord(entity string, second int, fields string) *kgo.Record {
	when := time.Date(2024, 5, 1, 0, 0, second, 0, time.UTC).Format(time.RFC3339)
	return kgo.KeyStringRecord(entity, fmt.Sprintf(`{"entity":%q,"time":%q,%s}`, entity, when, fields))
}

// workerRecords makes a reading of z per entity for each second in [from, to).
func workerRecords(entities, from, to int) (records []*kgo.Record) {
	random := rand.New(rand.NewPCG(uint64(from), 1))
	for second := from; second < to; second++ {
		for entity := range entities {
			records = append(records, workerRecord(fmt.Sprint("e", entity), second, fmt.Sprintf(`"z":%.3f`, 3+random.NormFloat64())))
		}
	}
	return records
}

// expect notes records as part of what requireUninterrupted filters.
func (f *workerFeed) expect(records ...*kgo.Record) {
	for _, r := range records {
		f.sent = append(f.sent, string(r.Value))
	}
}

func (f *workerFeed) send(records ...*kgo.Record) {
	f.t.Helper()
	f.expect(records...)
	f.Produce(f.t, f.topic("measurements"), records...)
}

func (f *workerFeed) parse(messages []*kgo.Record) []workerRow {
	f.t.Helper()
	rows := make([]workerRow, len(messages))
	for i, m := range messages {
		if err := json.Unmarshal(m.Value, &rows[i]); err != nil || rows[i].Entity != string(m.Key) {
			f.t.Fatalf("message %q with key %q: %v", m.Value, m.Key, err)
		}
	}
	return rows
}

func (f *workerFeed) rows(atLeast int) []workerRow {
	f.t.Helper()
	return f.parse(f.ReadAtLeast(f.t, f.topic("filtered"), atLeast))
}

func (f *workerFeed) rejected(atLeast int) (all []message.Rejected) {
	f.t.Helper()
	for _, m := range f.ReadAtLeast(f.t, f.topic("rejected"), atLeast) {
		rejected, err := message.ParseRejected(m.Value)
		if err != nil {
			f.t.Fatal(err)
		}
		all = append(all, rejected)
	}
	return all
}

func (f *workerFeed) drain() {
	f.t.Helper()
	f.WaitConsumed(f.t, f.topic("state.workers"), f.topic("measurements"))
}

// requireUninterrupted requires the filtered topic to hold, bit for bit, what one
// run of `filter --stream` makes of the records sent.
func (f *workerFeed) requireUninterrupted() {
	f.t.Helper()
	want := f.uninterrupted()
	f.rows(len(want))
	f.requireRows(f.parse(f.Read(f.t, f.topic("filtered"))), want)
}

func (f *workerFeed) uninterrupted() (rows []map[string]any) {
	f.t.Helper()
	file := harness.WriteFile(f.t, "sent.jsonl", strings.Join(f.sent, "\n")+"\n")
	filter := harness.Start(f.t, "kalmanflow", "filter", "--stream", "--format", "jsonl", "-m", f.model, file)
	if status := filter.Wait(); status != 0 && status != 3 {
		f.t.Fatalf("filter ended with status %d", status)
	}
	for line := range strings.Lines(filter.Stdout()) {
		var row map[string]any
		if err := json.Unmarshal([]byte(line), &row); err != nil {
			f.t.Fatal(err)
		}
		rows = append(rows, row)
	}
	return rows
}

func (f *workerFeed) requireRows(got []workerRow, want []map[string]any) {
	f.t.Helper()
	if len(got) != len(want) || len(want) == 0 {
		f.t.Fatalf("%d rows, want %d", len(got), len(want))
	}
	slices.SortStableFunc(got, func(a, b workerRow) int { return strings.Compare(a.Entity, b.Entity) })
	slices.SortStableFunc(want, func(a, b map[string]any) int { return strings.Compare(a["entity"].(string), b["entity"].(string)) })
	seq := map[string]int{}
	for i, row := range got {
		seq[row.Entity]++
		columns := map[string]any{"entity": row.Entity, "time": row.Time, "status": row.Status}
		for name, value := range row.State {
			columns[name], columns[name+"_sd"] = value, row.SD[name]
		}
		for name, value := range row.Probabilities {
			columns["p_"+name] = value
		}
		for name, value := range columns {
			if want[i][name] != value || len(columns) == 3 || row.Seq != seq[row.Entity] {
				f.t.Fatalf("output %d of %s is %+v, want %v", seq[row.Entity], row.Entity, row, want[i])
			}
		}
	}
}

func workerMetric(worker *harness.Process, want float64, name string, labels ...string) {
	worker.Eventually(fmt.Sprint(name, labels, " to be ", want), func() error {
		got, err := worker.Metric("kalmanflow_worker_"+name, labels...)
		if err == nil && !(math.Abs(got-want) <= 1e-12) {
			err = fmt.Errorf("it is %v", got)
		}
		return err
	})
}

// workerNoise returns letters that do not compress much.
func workerNoise(size int) string {
	random := rand.New(rand.NewPCG(1, 1))
	letters := make([]byte, size)
	for i := range letters {
		letters[i] = 'a' + byte(random.IntN(26))
	}
	return string(letters)
}
