// Broker keeps a test broker running until it is interrupted, so that repeated
// runs of the integration tests need not start one each.
package main

import (
	"context"
	"fmt"
	"log"
	"os"
	"os/signal"
	"syscall"

	"github.com/kalmanflow/kalmanflow/internal/harness"
)

func main() {
	ctx, cancel := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer cancel()
	broker, stop, err := harness.Open()
	if err != nil {
		log.Fatal(err)
	}
	defer stop()
	fmt.Println("export KALMANFLOW_TEST_BROKERS=" + broker.Address)
	<-ctx.Done()
}
