package harness

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"
)

// Process is a running program. It is killed when its test ends, and the end of
// its log is shown if the test failed.
type Process struct {
	// HTTP is the host:port of its health and metrics routes, set by Serve.
	HTTP string

	t     testing.TB
	name  string
	child *child
}

// StartCommand starts any command, and keeps the streams that are not yet directed.
func StartCommand(t testing.TB, cmd *exec.Cmd) *Process {
	t.Helper()
	c, err := startChild(cmd)
	if err != nil {
		t.Fatal(err)
	}
	p := &Process{t: t, name: fmt.Sprintf("%s[%d]", filepath.Base(cmd.Path), cmd.Process.Pid), child: c}
	t.Cleanup(func() {
		c.kill()
		if t.Failed() {
			t.Logf("%s %s (%s) logged:\n%s", p.name, strings.Join(cmd.Args[1:], " "), cmd.ProcessState, c.stderr.tail(30))
		}
	})
	return p
}

// Start starts one of our programs.
func Start(t testing.TB, program string, args ...string) *Process {
	t.Helper()
	return StartCommand(t, Command(t, program, args...))
}

// Serve is Start with --http on a free port.
func Serve(t testing.TB, program string, args ...string) *Process {
	t.Helper()
	address := FreeAddress(t)
	p := Start(t, program, slices.Concat(args, []string{"--http", address})...)
	p.HTTP = address
	return p
}

// Run runs one of our programs to its end, requires exit status 0, and returns
// its standard output.
func Run(t testing.TB, program string, args ...string) string {
	t.Helper()
	p := Start(t, program, args...)
	p.WaitSuccess()
	return p.Stdout()
}

// PID returns the process id.
func (p *Process) PID() int { return p.child.cmd.Process.Pid }

// Stdout returns the standard output so far.
func (p *Process) Stdout() string { return p.child.stdout.String() }

// Log returns the standard error so far.
func (p *Process) Log() string { return p.child.stderr.String() }

// Exited reports whether the process has ended.
func (p *Process) Exited() bool { return p.child.exited() }

// Signal sends a signal. The test fails if the process has ended.
func (p *Process) Signal(signal os.Signal) {
	p.t.Helper()
	if err := p.child.cmd.Process.Signal(signal); err != nil {
		p.t.Fatalf("signal %s: %v", p.name, err)
	}
}

// Kill sends SIGKILL and waits for the process to end.
func (p *Process) Kill() { p.child.kill() }

// Stop sends SIGTERM and requires a drain with exit status 0.
func (p *Process) Stop() {
	p.t.Helper()
	p.Signal(syscall.SIGTERM)
	p.WaitSuccess()
}

// Wait returns the exit status, -1 after death by a signal.
func (p *Process) Wait() int {
	p.t.Helper()
	select {
	case <-p.child.done:
	case <-time.After(Patience):
		p.t.Fatalf("%s is still running after %s", p.name, Patience)
	}
	return p.child.cmd.ProcessState.ExitCode()
}

// WaitSuccess waits for the process to end and requires exit status 0.
func (p *Process) WaitSuccess() {
	p.t.Helper()
	if status := p.Wait(); status != 0 {
		p.t.Fatalf("%s ended with status %d", p.name, status)
	}
}

// Eventually is the package's Eventually, but fails at once if the process ends first.
func (p *Process) Eventually(what string, check func() error) {
	p.t.Helper()
	Eventually(p.t, what, func() error {
		p.t.Helper()
		ended := p.Exited()
		err := check()
		if err != nil && ended {
			p.t.Fatalf("%s ended before %s: %v", p.name, what, err)
		}
		return err
	})
}

// WaitLog waits until the standard error contains text.
func (p *Process) WaitLog(text string) {
	p.t.Helper()
	p.Eventually(fmt.Sprintf("%q in the log", text), func() error {
		if !strings.Contains(p.Log(), text) {
			return errors.New("not logged")
		}
		return nil
	})
}

// WaitReady waits until /readyz answers 200.
func (p *Process) WaitReady() {
	p.t.Helper()
	p.Eventually("/readyz", func() error {
		_, err := p.Get("/readyz")
		return err
	})
}

var prober = &http.Client{Timeout: 10 * time.Second, Transport: &http.Transport{DisableKeepAlives: true}}

// Get returns the body of one of the process's routes. Any status but 200 is an error.
func (p *Process) Get(route string) (string, error) {
	response, err := prober.Get("http://" + p.HTTP + route)
	if err != nil {
		return "", err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if err == nil && response.StatusCode != http.StatusOK {
		err = fmt.Errorf("%s: %s: %s", route, response.Status, strings.TrimSpace(string(body)))
	}
	return string(body), err
}

// Metric sums the series of a metric that carry all the labels, each written as
// in the exposition format: `reason="late"`. It is an error if there is none.
func (p *Process) Metric(name string, labels ...string) (float64, error) {
	page, err := p.Get("/metrics")
	if err != nil {
		return 0, err
	}
	sum, found := 0.0, false
	for line := range strings.Lines(page) {
		named := strings.HasPrefix(line, name+" ") || strings.HasPrefix(line, name+"{")
		if !named || slices.ContainsFunc(labels, func(label string) bool { return !strings.Contains(line, label) }) {
			continue
		}
		value, err := strconv.ParseFloat(strings.TrimSpace(line[strings.LastIndexByte(line, ' '):]), 64)
		if err != nil {
			return 0, err
		}
		sum, found = sum+value, true
	}
	if !found {
		return 0, fmt.Errorf("%s has no metric %s%v", p.name, name, labels)
	}
	return sum, nil
}
