package decide_test

import (
	"fmt"
	"log"

	"github.com/topicacl/topicacl/decide"
)

func ExampleDelivery() {
	eng := decide.New()
	err := eng.Load("policy.lot", []byte(`
		DEFINE RULE Operators WITH PRIORITY 100 FOR Subscribe TO TOPIC "plant/#"
		    IF USER HAS Operator THEN ALLOW

		DEFINE RULE OwnTopics WITH PRIORITY 100 FOR Subscribe TO TOPIC "plant/+/#"
		    IF USER IS TOPIC POSITION 2 THEN ALLOW`))
	if err != nil {
		log.Fatal(err)
	}
	subscribers := []*decide.Client{
		eng.Client(decide.Identity{User: "ana", Tags: []string{"Operator"}}),
		eng.Client(decide.Identity{User: "pump-1"}),
		eng.Client(decide.Identity{User: "pump-2"}),
	}

	var d decide.Delivery // One for each goroutine that delivers messages.
	d.Reset("plant/pump-1/temp")
	for _, c := range subscribers {
		fmt.Println(d.To(c))
	}
	// Output:
	// allow (rule Operators)
	// allow (rule OwnTopics)
	// deny (default)
}
