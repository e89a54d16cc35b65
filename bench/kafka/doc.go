// Package kafka measures filterworker against other stream processors on Apache
// Kafka. It needs Linux. docs/performance-kafka.md has the method and the figures.
package kafka
