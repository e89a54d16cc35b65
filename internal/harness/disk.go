package harness

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
)

// Disk is a small file system that a test can fill.
type Disk struct {
	// Path is its root, as any process of this user sees it.
	Path string
	size int
}

// NewDisk mounts a tmpfs of so many bytes in a namespace of its own, which ends with
// the test. Where Linux does not allow that, the test is skipped like one that lacks a Tool.
func NewDisk(t testing.TB, size int) *Disk {
	t.Helper()
	dir := t.TempDir()
	script := `mount -t tmpfs -o size="$1" tmpfs "$0" && echo mounted && exec sleep 3600`
	holder := StartCommand(t, exec.Command(Tool(t, "unshare"), "--map-root-user", "--mount", "sh", "-c", script, dir, fmt.Sprint(size)))
	Eventually(t, "the disk", func() error {
		if holder.Exited() || strings.Contains(holder.Stdout(), "mounted") {
			return nil
		}
		return errors.New("it is not mounted")
	})
	if holder.Exited() {
		unavailable(t, fmt.Errorf("cannot mount a tmpfs: %s", holder.Log()))
	}
	return &Disk{Path: filepath.Join("/proc", fmt.Sprint(holder.PID()), "root", dir), size: size}
}

// Fill takes up all the room left, until free is called.
func (d *Disk) Fill(t testing.TB) (free func()) {
	t.Helper()
	ballast := filepath.Join(d.Path, "ballast")
	if err := os.WriteFile(ballast, make([]byte, d.size+1), 0o600); !errors.Is(err, syscall.ENOSPC) {
		t.Fatalf("the disk did not fill: %v", err)
	}
	return func() {
		if err := os.Remove(ballast); err != nil {
			t.Fatal(err)
		}
	}
}
