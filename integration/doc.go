// Package integration tests the real programs against real brokers. Its tests
// need the build tag integration; docs/testing.md says how to run them.
package integration
