package decide_test

import (
	"fmt"
	"log"
	"net/netip"

	"github.com/topicacl/topicacl/decide"
)

func Example() {
	eng := decide.New()
	err := eng.Load("policy.lot", []byte(`
		DEFINE RULE Operators WITH PRIORITY 100 FOR Subscribe TO TOPIC "plant/#"
		    IF USER HAS Operator THEN ALLOW

		DEFINE RULE NoSecrets WITH PRIORITY 10 FOR Subscribe TO TOPIC "plant/+/secret"
		    DENY`))
	if err != nil {
		log.Fatal(err)
	}

	c := eng.Client(decide.Identity{User: "ana", ClientID: "gw-7", Tags: []string{"Operator"}})
	fmt.Println(c.Receive("plant/1/temp"))
	fmt.Println(c.Publish("plant/1/temp"))
	fmt.Println(c.Subscribe("plant/+/temp").Coverage())
	fmt.Println(c.Subscribe("plant/#"))
	// Output:
	// allow (rule Operators)
	// deny (default)
	// full
	// deny (partial, rule NoSecrets)
}

func ExampleIdentity() {
	eng := decide.New()
	err := eng.Load("policy.lot", []byte(`
		DEFINE RULE OwnSite WITH PRIORITY 100 FOR Subscribe TO TOPIC "sites/+/#"
		    IF ATTRIBUTE site IS TOPIC POSITION 2 THEN ALLOW

		DEFINE RULE OnlyInside WITH PRIORITY 10 FOR Subscribe
		    IF ADDRESS NOT IN "10.0.0.0/8" THEN DENY`))
	if err != nil {
		log.Fatal(err)
	}

	id := decide.Identity{User: "ana", Attributes: map[string]string{"site": "north"}}
	fmt.Println(eng.Client(id).Subscribe("sites/north/#")) // Its address is unknown.

	id.Address = netip.MustParseAddr("10.1.2.3")
	fmt.Println(eng.Client(id).Subscribe("sites/north/#"))
	fmt.Println(eng.Client(id).Subscribe("sites/+/#").Coverage())
	// Output:
	// deny (rule OnlyInside)
	// allow (rule OwnSite)
	// partial
}

func ExampleClient_PublishRetained() {
	eng := decide.New()
	err := eng.Load("policy.lot", []byte(`
		DEFINE RULE Devices WITH PRIORITY 100 FOR Publish TO TOPIC "devices/#" ALLOW
		DEFINE RULE NoRetainedCommands WITH PRIORITY 10 FOR PublishRetained TO TOPIC "devices/+/commands/#" DENY`))
	if err != nil {
		log.Fatal(err)
	}

	c := eng.Client(decide.Identity{User: "ana"})
	fmt.Println(c.Publish("devices/7/commands/reboot"))
	fmt.Println(c.PublishRetained("devices/7/commands/reboot"))
	fmt.Println(c.PublishRetained("devices/7/state"))
	// Output:
	// allow (rule Devices)
	// deny (rule NoRetainedCommands)
	// allow (rule Devices)
}

func ExampleClient_RefusesFilter() {
	eng := decide.New()
	err := eng.Load("policy.lot", []byte(`
		DEFINE RULE Rooms WITH PRIORITY 100 FOR Subscribe TO TOPIC "rooms/#" ALLOW
		DEFINE RULE NameTheRoom WITH PRIORITY 10 FOR SubscribeFilter TO TOPIC "rooms/+/#"
		    IF FILTER HAS WILDCARD AT POSITION 2 THEN DENY`))
	if err != nil {
		log.Fatal(err)
	}

	// The subscriptions of a session that is older than the policy.
	c := eng.Client(decide.Identity{User: "ana"})
	for _, filter := range []string{"rooms/k7x/#", "rooms/+/chat"} {
		if denial, refused := c.RefusesFilter(filter); refused {
			fmt.Println("drop", filter+":", denial)
		}
	}
	// Output:
	// drop rooms/+/chat: deny (rule NameTheRoom)
}

func ExampleEngine_SetUser() {
	eng := decide.New()
	err := eng.Load("policy.lot", []byte(`
		DEFINE RULE Admins WITH PRIORITY 1 FOR UserManagementCreation
		    IF USER IN GROUP "admins" THEN ALLOW`))
	if err != nil {
		log.Fatal(err)
	}

	c := eng.Client(decide.Identity{User: "ana"})
	eng.SetUser("ana", decide.User{Groups: []string{"admins"}})
	fmt.Println(c.Can(decide.UserManagementCreation).Allowed())
	eng.RemoveUser("ana")
	fmt.Println(c.Can(decide.UserManagementCreation).Allowed())
	// Output:
	// true
	// false
}

func ExampleEngine_Apply() {
	eng := decide.New()
	err := eng.Load("policy.lot", []byte(`DEFINE RULE Open WITH PRIORITY 9 FOR Publish ALLOW`))
	if err != nil {
		log.Fatal(err)
	}

	// No decision sees both rules, or neither.
	var b decide.Batch
	b.Remove("Open")
	b.Put("update", []byte(`
		DEFINE RULE OwnTree WITH PRIORITY 9 FOR Publish TO TOPIC "devices/#"
		    IF CLIENTID IS TOPIC POSITION 2 THEN ALLOW`))
	if err := eng.Apply(&b); err != nil {
		log.Fatal(err)
	}

	c := eng.Client(decide.Identity{ClientID: "gw-7"})
	fmt.Println(c.Publish("devices/gw-7/temp"))
	fmt.Println(c.Publish("devices/gw-8/temp"))
	// Output:
	// allow (rule OwnTree)
	// deny (default)
}
