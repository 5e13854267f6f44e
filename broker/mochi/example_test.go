package mochi_test

import (
	"fmt"
	"log"
	"log/slog"

	mqtt "github.com/mochi-mqtt/server/v2"
	"github.com/mochi-mqtt/server/v2/hooks/auth"

	"github.com/topicacl/topicacl/broker/mochi"
)

func ExampleAdd() {
	server := mqtt.New(&mqtt.Options{Logger: slog.New(slog.DiscardHandler)})
	ledger := &auth.Ledger{Users: auth.Users{"ana": {Password: "secret"}}}
	if err := server.AddHook(mochi.AuthOnly(new(auth.Hook)), &auth.Options{Ledger: ledger}); err != nil {
		log.Fatal(err)
	}
	hook, err := mochi.Add(server, mochi.Options{
		Policy: "../../examples/policy.lot",
		Users:  "../../examples/users.json",
		Watch:  true,
	})
	if err != nil {
		log.Fatal(err)
	}
	// Add listeners here, and call server.Serve.

	fmt.Println(hook.Reload(), server.Close())
	// Output: <nil> <nil>
}
