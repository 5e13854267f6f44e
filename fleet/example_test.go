package fleet_test

import (
	"context"
	"fmt"
	"log"
	"time"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/fleet"
)

func ExampleEditor() {
	ctx := context.Background()
	editor, err := fleet.NewEditor(ctx, fleet.ServerFromEnv(), "")
	if err != nil {
		log.Fatal(err)
	}
	defer editor.Close()

	change := fleet.Change{Message: "Replace a gateway"}
	change.RemoveUser("gw-7")
	change.SetUser("gw-8", decide.User{Tags: []string{"Gateway"}})
	if _, err := editor.Apply(ctx, &change); err != nil {
		log.Print(err)
	}
}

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
