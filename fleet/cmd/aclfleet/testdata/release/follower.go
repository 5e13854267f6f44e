// This program is built inside the last release's fleet module. It follows a fleet until
// it is interrupted, and then prints its revision and whether ana may publish to "x".
package main

import (
	"context"
	"fmt"
	"log"
	"os"
	"os/signal"
	"time"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/fleet"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	node := os.Args[1]
	f, err := fleet.Follow(fleet.Config{Server: fleet.ServerFromEnv(), Node: node, CacheDir: "cache-" + node, Interval: 200 * time.Millisecond})
	if err != nil {
		log.Fatal(err)
	}
	<-ctx.Done()
	f.Close()
	fmt.Println(f.Status().Revision, f.Engine().Client(decide.Identity{User: "ana"}).Publish("x"))
}
