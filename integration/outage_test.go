//go:build integration

package integration

import (
	"errors"
	"path/filepath"
	"strings"
	"testing"

	"github.com/kalmanflow/kalmanflow/internal/harness"
)

// Apache Kafka halts when its only log directory fills.
func TestServicesOutlastABrokerThatIsDownOrWhoseDiskIsFull(t *testing.T) {
	t.Parallel()
	harness.Apache(t)
	disk := harness.NewDisk(t, 64<<20)
	cluster := harness.NewCluster(t, harness.ClusterOptions{Settings: map[string]string{
		"log.dirs": filepath.Join(disk.Path, "kafka"), "metadata.log.dir": t.TempDir(), "log.index.size.max.bytes": "4096",
		"broker.session.timeout.ms": "4000", "broker.heartbeat.interval.ms": "500", // so that a restarted node can soon register again
	}})
	f := workerFeedOn(t, &cluster.Broker, workerLevel+"learn: []\n", 1)
	f.send(workerRecords(20, 0, 5)...)
	f.start().Stop()
	f.send(workerRecords(20, 5, 200)...)

	free := disk.Fill(t)
	struck := f.launch("--session-timeout", "2s")
	struck.Eventually("the broker to halt", func() error {
		if !cluster.BrokerExited(0) {
			return errors.New("it runs")
		}
		return nil
	})

	startAll := func() []*harness.Process {
		all := []*harness.Process{f.launch(), harness.Serve(t, "smoother", "-m", f.model, "--brokers", f.Address, "--history", t.TempDir(), "--window", "100ms")}
		for _, p := range all {
			p.WaitLog("waiting for Kafka")
			if _, err := p.Get("/healthz"); err != nil {
				t.Errorf("not alive while waiting: %v", err)
			}
			if _, err := p.Get("/readyz"); err == nil {
				t.Error("ready without a broker")
			}
		}
		return all
	}
	for _, impatient := range startAll() {
		impatient.Stop()
	}
	waiting := startAll()

	free()
	if err := errors.Join(cluster.StartBroker(0), cluster.WaitBrokers()); err != nil {
		t.Fatal(err)
	}
	for _, p := range append(waiting, struck) {
		p.WaitReady()
	}
	f.send(workerRecords(20, 200, 205)...)
	f.requireUninterrupted()
	whole := harness.Run(t, "kalmanflow", "smooth", "-m", f.model, harness.WriteFile(t, "sent.jsonl", strings.Join(f.sent, "\n")))
	smootherAwaitWhole(t, f.Broker, f.topic("smoothed"), smootherTable(whole))
	for _, p := range waiting {
		p.Stop()
	}
}
