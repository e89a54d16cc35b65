// Package security runs every program against Apache Kafka with TLS, SASL and ACLs,
// and holds them to docs/security.md.
package security
