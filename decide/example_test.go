package decide_test

import (
	"fmt"
	"log"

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
