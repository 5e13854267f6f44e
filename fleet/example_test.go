package fleet_test

import (
	"context"
	"fmt"
	"log"
	"time"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/fleet"
)

func ExampleFollow() {
	f, err := fleet.Follow(fleet.Config{Server: fleet.ServerFromEnv(), Node: "broker-1", CacheDir: "/var/lib/topicacl"})
	if err != nil {
		log.Fatal(err)
	}
	defer f.Close()

	// With a cached revision this returns at once, even if the store is down.
	ctx, cancel := context.WithTimeout(context.Background(), 10*time.Second)
	defer cancel()
	if err := f.Wait(ctx, 1); err != nil {
		log.Print(err)
	}

	client := f.Engine().Client(decide.Identity{User: "ana"})
	fmt.Println(client.Publish("plant/1/temp"))
}
