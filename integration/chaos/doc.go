// Package chaos is the fault suite: it breaks workers, smoothers, connections and
// brokers under load, and checks that readers cannot tell. See docs/testing.md.
package chaos
