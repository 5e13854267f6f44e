package gate_test

import (
	"fmt"
	"log"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/gate"
)

func Example() {
	g, err := gate.New(decide.New(), gate.Options{Policy: "../examples/policy.lot", Users: "../examples/users.json", Watch: true})
	if err != nil {
		log.Fatal(err)
	}
	defer g.Close()

	c := g.Client(gate.Identity{User: "ana", ClientID: "panel-1", Address: "10.0.4.7:50112"})
	fmt.Println(c.Connect())
	fmt.Println(c.Publish("plant/1/temp", false))
	fmt.Println(c.Subscribe("plant/1/#"))
	fmt.Println(c.Receive("plant/1/recipes/cola"))
	// Output:
	// true
	// true
	// true
	// false
}

// The engine here is the program's own, which bans a user.
func ExampleClient_Watch() {
	engine := decide.New()
	err := engine.Load("policy.lot", []byte(`DEFINE RULE Door WITH PRIORITY 1 FOR Connect IF USER HAS Banned THEN DENY ELSE ALLOW`))
	if err != nil {
		log.Fatal(err)
	}
	g, err := gate.New(engine, gate.Options{})
	if err != nil {
		log.Fatal(err)
	}
	defer g.Close()

	closed := make(chan string)
	c := g.Client(gate.Identity{User: "eve"})
	stop := c.Watch(gate.Session{Disconnect: func() { closed <- "eve is cut off" }})
	defer stop()

	engine.SetUser("eve", decide.User{Tags: []string{"Banned"}})
	fmt.Println(<-closed)
	// Output: eve is cut off
}
