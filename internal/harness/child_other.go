//go:build !linux

package harness

import "os/exec"

// Only Linux can do this. Elsewhere a test binary that is killed leaves its children.
func dieWithParent(*exec.Cmd) {}
