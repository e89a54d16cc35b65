// Package harness runs the real programs against real brokers, for the
// integration tests and the Kafka benchmarks. docs/testing.md is its manual.
package harness

import (
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"
)

// Patience bounds every wait. It is long because only a failing test uses it up.
const Patience = 2 * time.Minute

// Main runs a package's tests and then stops the broker they shared.
func Main(m *testing.M) {
	status := m.Run()
	stopShared()
	os.Exit(status)
}

// Eventually polls check until it returns nil. After Patience it fails the test
// with what was awaited and the check's last error.
func Eventually(t testing.TB, what string, check func() error) {
	t.Helper()
	if err := poll(Patience, check); err != nil {
		t.Fatalf("gave up waiting for %s: %v", what, err)
	}
}

func poll(limit time.Duration, check func() error) error {
	deadline := time.Now().Add(limit)
	for pause := 10 * time.Millisecond; ; pause = min(pause*3/2, 250*time.Millisecond) {
		if err := check(); err == nil || time.Now().After(deadline) {
			return err
		}
		time.Sleep(pause)
	}
}

var notInNames = regexp.MustCompile(`[^a-z0-9]+`)

// Name returns a feed name that no other test, or run of this test, has.
func Name(t testing.TB) string {
	name := notInNames.ReplaceAllString(strings.ToLower(strings.TrimPrefix(t.Name(), "Test")), "-")
	return fmt.Sprintf("%.30s-%08x", name, rand.Uint32())
}

var handedOut sync.Map

// FreeAddress returns a loopback host:port that nothing listens on.
func FreeAddress(t testing.TB) string {
	t.Helper()
	address, err := freeAddress()
	if err != nil {
		t.Fatal(err)
	}
	return address
}

// freeAddress stays below the ephemeral range, where an outgoing connection
// could take the port before its server starts, or while it restarts.
func freeAddress() (string, error) {
	var err error
	for range 100 {
		address := fmt.Sprintf("127.0.0.1:%d", 12000+rand.IntN(20000))
		if _, taken := handedOut.LoadOrStore(address, true); taken {
			continue
		}
		var listener net.Listener
		if listener, err = net.Listen("tcp", address); err == nil {
			return address, listener.Close()
		}
	}
	return "", fmt.Errorf("find a free port: %w", err)
}

// WriteFile writes a file in a directory of its own that ends with the test, and
// returns its path.
func WriteFile(t testing.TB, name, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}
