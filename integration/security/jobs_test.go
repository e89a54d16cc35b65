//go:build integration

package security

import (
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/kalmanflow/kalmanflow/internal/harness"
)

// job is one program's everyday work on a seeded feed.
type job struct {
	// command is the program and its arguments, where DIR is an empty directory and
	// FILE holds measurements.
	command string
	// writes lists the topics that must gain a committed record.
	writes []string
	// serves is set for a service, which must get ready and later drain.
	serves bool
	// prints is what must appear on standard output, or on a service's route.
	route, prints string
}

var jobs = map[string]job{
	"ingest":               {command: "ingest FILE", writes: []string{"measurements"}},
	"filterworker":         {command: "filterworker", writes: []string{"filtered", "rejected", "state"}, serves: true},
	"smoother":             {command: "smoother --history DIR --window 200ms", writes: []string{"smoothed", "parameters"}, serves: true},
	"kalmanflow dashboard": {command: "kalmanflow dashboard", serves: true, route: "/api/entities", prints: "seeded"},
	"kalmanflow tail":      {command: "kalmanflow tail --exit", prints: "seeded"},
	"kalmanflow params":    {command: "kalmanflow params pin 0", writes: []string{"parameters"}},
	"kalmanflow reset":     {command: "kalmanflow reset --execute", writes: []string{"state"}},
	"kalmanflow up": {command: "kalmanflow up --data DIR --window 200ms", writes: []string{"filtered", "rejected", "state", "smoothed", "parameters"},
		serves: true, route: "/api/entities", prints: "sensor-1"},
}

// eachJob runs a subtest per program.
func eachJob(t *testing.T, test func(t *testing.T, program string)) {
	for _, program := range slices.Sorted(maps.Keys(jobs)) {
		t.Run(program, func(t *testing.T) {
			t.Parallel()
			test(t, program)
		})
	}
}

// feed is a model and, once seeded, topics with something in each that a job reads.
type feed struct {
	*secured
	t           *testing.T
	name, model string
	// seeded counts the records put in each topic.
	seeded map[string]int64
}

func (s *secured) newFeed(t *testing.T) *feed {
	f := &feed{secured: s, t: t, name: harness.Name(t), seeded: map[string]int64{}}
	f.model = harness.WriteFile(t, "model.yaml", "name: "+f.name+`
states: [level]
motion: {transition: [[1]], noise: 1}
sensors: [{name: gauge, fields: [x], observation: [[1]], noise: 1}]
prior: {mean: [0], covariance: 100}
`)
	return f
}

func (f *feed) seed(roles ...string) *feed {
	if roles == nil {
		roles = []string{"measurements", "filtered", "smoothed", "rejected", "state", "parameters"}
	}
	var records []*kgo.Record
	for _, role := range roles {
		add := func(key string, value []byte) {
			records = append(records, &kgo.Record{Topic: f.name + "." + role, Key: []byte(key), Value: value})
			f.seeded[role]++
		}
		policy := "delete"
		switch role {
		case "measurements":
			add("sensor-1", []byte("not JSON"))
			for i := range 200 {
				add("sensor-1", fmt.Appendf(nil, `{"time":%d,"x":%d}`, 1_700_000_000+i, i*i%23))
			}
		case "filtered":
			add("seeded", []byte(`{"entity":"seeded","time":"2024-01-01T00:00:00Z","seq":1,"state":{"level":1},"sd":{"level":1},"status":"ok"}`))
		case "state", "parameters":
			policy = "compact"
			add("gone/0/", nil) // a tombstone, so that a reader has to fetch
		}
		if _, err := f.admin.CreateTopic(f.t.Context(), 1, 1, map[string]*string{"cleanup.policy": &policy}, f.name+"."+role); err != nil {
			f.t.Fatal(err)
		}
	}
	if err := f.Client(f.t, kgo.RetryBackoffFn(quickRetry)).ProduceSync(f.t.Context(), records...).FirstErr(); err != nil {
		f.t.Fatal(err)
	}
	return f
}

func (f *feed) start(j job, l login) *harness.Process {
	words := strings.Fields(j.command)
	for i, word := range words {
		switch word {
		case "DIR":
			words[i] = f.t.TempDir()
		case "FILE":
			words[i] = harness.WriteFile(f.t, "new.csv", "entity,time,x\nsensor-2,2024-01-01,1\n")
		}
	}
	address := harness.FreeAddress(f.t)
	if j.serves {
		words = append(words, "--http", address)
	}
	cmd := harness.Command(f.t, words[0], slices.Concat(words[1:], l.flags, []string{"-m", f.model, "--log-level", "debug"})...)
	cmd.Env = append(cmd.Env, l.environment...)
	p := harness.StartCommand(f.t, cmd)
	p.HTTP = address
	f.t.Cleanup(func() {
		for _, secret := range []string{password, wrongPassword, strings.Split(f.client.keyPEM, "\n")[2]} {
			if strings.Contains(p.Log()+p.Stdout(), secret) {
				f.t.Errorf("%s printed a secret", j.command)
			}
		}
	})
	return p
}

// succeed requires that a program does its job, and meets no refusal on the way.
func (f *feed) succeed(program string, l login) {
	j := jobs[program]
	p := f.start(j, l)
	if j.serves {
		p.WaitReady()
	} else {
		p.WaitSuccess()
	}
	harness.Eventually(f.t, program+" to do its job", func() error {
		if aclRefusal.MatchString(p.Log()) || j.serves && p.Exited() {
			f.t.Fatalf("%s was refused, or ended", program)
		}
		return f.done(j, p)
	})
	if j.serves {
		p.Stop()
	}
	if aclRefusal.MatchString(p.Log()) {
		f.t.Errorf("%s was refused something", program)
	}
}

func (f *feed) done(j job, p *harness.Process) (err error) {
	for _, role := range j.writes {
		ends, err := f.admin.ListCommittedOffsets(f.t.Context(), f.name+"."+role)
		if end, _ := ends.Lookup(f.name+"."+role, 0); err != nil || end.Offset <= f.seeded[role] {
			return errors.Join(err, errors.New("nothing new in "+role))
		}
	}
	shown := p.Stdout()
	if j.route != "" {
		shown, err = p.Get(j.route)
	}
	if err == nil && !strings.Contains(shown, j.prints) {
		err = fmt.Errorf("%q is not in %q", j.prints, shown)
	}
	return err
}

// refuse requires that a program says why it cannot work, and returns it.
func (f *feed) refuse(program string, l login, cause *regexp.Regexp) *harness.Process {
	p := f.start(jobs[program], l)
	p.Eventually("a refusal", func() error {
		if !cause.MatchString(p.Log()) {
			return fmt.Errorf("nothing in the log matches %s", cause)
		}
		return nil
	})
	return p
}
