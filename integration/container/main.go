// Container runs Apache Kafka in Docker for the test harness:
//
//	container IMAGE HOST:PORT [SETTING=VALUE...]
//
// It prints a line once the broker is up, and removes it when standard input closes.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"net/netip"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/moby/moby/api/types/container"
	"github.com/moby/moby/api/types/network"
	"github.com/testcontainers/testcontainers-go"
	"github.com/testcontainers/testcontainers-go/wait"
)

func main() {
	if len(os.Args) < 3 {
		log.Fatal("usage: container IMAGE HOST:PORT [SETTING=VALUE...]")
	}
	if err := run(os.Args[1], os.Args[2], os.Args[3:]); err != nil {
		log.Fatal(err)
	}
}

func run(image, address string, settings []string) (err error) {
	// The host port is fixed beforehand because the broker must advertise it.
	host, err := netip.ParseAddrPort(address)
	if err != nil {
		return err
	}
	broker, err := testcontainers.Run(context.Background(), image,
		testcontainers.WithEnv(environment(address, settings)),
		testcontainers.WithExposedPorts("9092/tcp"),
		testcontainers.WithHostConfigModifier(func(config *container.HostConfig) {
			config.PortBindings = network.PortMap{
				network.MustParsePort("9092/tcp"): {{HostIP: host.Addr(), HostPort: strconv.Itoa(int(host.Port()))}},
			}
		}),
		testcontainers.WithWaitStrategyAndDeadline(3*time.Minute, wait.ForLog("Kafka Server started")),
	)
	defer func() { err = errors.Join(err, testcontainers.TerminateContainer(broker)) }()
	if err != nil {
		return err
	}
	fmt.Println("ready")
	_, err = io.Copy(io.Discard, os.Stdin)
	return err
}

// environment spells broker settings as the apache/kafka image takes them.
func environment(address string, settings []string) map[string]string {
	variables := map[string]string{}
	for _, setting := range append([]string{
		"node.id=0",
		"process.roles=broker,controller",
		"controller.quorum.voters=0@localhost:9093",
		"controller.listener.names=CONTROLLER",
		"inter.broker.listener.name=INTERNAL",
		"listener.security.protocol.map=CONTROLLER:PLAINTEXT,INTERNAL:PLAINTEXT,HOST:PLAINTEXT",
		"listeners=HOST://:9092,CONTROLLER://:9093,INTERNAL://:9094",
		"advertised.listeners=HOST://" + address + ",INTERNAL://localhost:9094",
	}, settings...) {
		key, value, _ := strings.Cut(setting, "=")
		variables["KAFKA_"+strings.ToUpper(strings.ReplaceAll(key, ".", "_"))] = value
	}
	return variables
}
