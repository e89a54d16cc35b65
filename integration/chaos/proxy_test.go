//go:build integration

package chaos

import (
	"context"
	"net"
	"sync"
	"testing"
	"time"

	"github.com/kalmanflow/kalmanflow/internal/harness"
)

// weather is what the network does to traffic. The zero value passes it on.
type weather struct {
	// delay holds every byte back. What a process sent still arrives after its death.
	delay time.Duration
	// refuse closes new connections.
	refuse bool
	// loseAnswers lets requests through and cuts a connection at its next answer,
	// so the client cannot know whether its write or commit took effect.
	loseAnswers bool
}

// network is a set of loopback proxies between our programs and the brokers.
type network struct {
	t       *testing.T
	mu      sync.Mutex
	weather weather
	links   context.Context
	cutAll  context.CancelFunc
}

func newNetwork(t *testing.T) *network {
	n := &network{t: t}
	n.links, n.cutAll = context.WithCancel(t.Context())
	return n
}

func (n *network) set(w weather) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.weather = w
}

func (n *network) now() (weather, context.Context) {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.weather, n.links
}

// cut closes every connection.
func (n *network) cut() {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.cutAll()
	n.links, n.cutAll = context.WithCancel(n.t.Context())
}

// proxy returns an address that leads to a broker through this network.
func (n *network) proxy(broker string) string {
	listener, err := net.Listen("tcp", harness.FreeAddress(n.t))
	if err != nil {
		n.t.Fatal(err)
	}
	n.t.Cleanup(func() { listener.Close() })
	go func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			go n.link(client, broker)
		}
	}()
	return listener.Addr().String()
}

func (n *network) link(client net.Conn, address string) {
	defer client.Close()
	weather, links := n.now()
	if weather.refuse {
		return
	}
	broker, err := net.Dial("tcp", address)
	if err != nil {
		return
	}
	defer broker.Close()
	ctx, hangUp := context.WithCancel(links)
	go n.relay(ctx, hangUp, client, broker, false)
	go n.relay(ctx, hangUp, broker, client, true)
	<-ctx.Done()
}

// relay copies one direction, and hangs up after the last byte is delivered.
func (n *network) relay(ctx context.Context, hangUp func(), from, to net.Conn, answers bool) {
	type packet struct {
		data []byte
		due  time.Time
	}
	inFlight := make(chan packet, 256)
	go func() {
		defer close(inFlight)
		buffer := make([]byte, 64<<10)
		for {
			size, err := from.Read(buffer)
			weather, _ := n.now()
			if err != nil || answers && weather.loseAnswers {
				return
			}
			select {
			case inFlight <- packet{append([]byte(nil), buffer[:size]...), time.Now().Add(weather.delay)}:
			case <-ctx.Done():
				return
			}
		}
	}()
	defer hangUp()
	for p := range inFlight {
		time.Sleep(time.Until(p.due))
		if _, err := to.Write(p.data); err != nil {
			return
		}
	}
}
