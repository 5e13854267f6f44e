package dsl_test

import (
	"errors"
	"fmt"
	"log"
	"os"

	"github.com/topicacl/topicacl/dsl"
)

func ExampleParse() {
	file, err := dsl.Parse("policy.lot", []byte(`
		define rule Own with priority 10 for publish to topic "devices/+/#"
		if clientid is topic position 2 then allow`))
	if err != nil {
		log.Fatal(err)
	}
	rule := file.Rules[0]
	fmt.Println(file.Source.Position(rule.Pos))
	fmt.Println(rule)
	// Output:
	// policy.lot:2:3
	// DEFINE RULE Own WITH PRIORITY 10 FOR Publish TO TOPIC "devices/+/#"
	//     IF CLIENTID IS TOPIC POSITION 2 THEN
	//         ALLOW
}

func ExampleErrorList() {
	_, err := dsl.Parse("policy.lot", []byte("DEFINE RULE Open WITH PRIORITY 1 FOR Subcribe ALLOW"))
	var faults dsl.ErrorList
	if errors.As(err, &faults) {
		fmt.Println(faults[0])
	}
	// Output:
	// policy.lot:1:38: unknown scope "Subcribe"; did you mean Subscribe?
	//     DEFINE RULE Open WITH PRIORITY 1 FOR Subcribe ALLOW
	//                                          ^
}

func ExampleSource_Scan() {
	data, err := os.ReadFile("../examples/policy.lot")
	if err != nil {
		log.Fatal(err)
	}
	src, err := dsl.NewSource("policy.lot", data)
	if err != nil {
		log.Fatal(err)
	}
	_, err = src.Scan(func(r *dsl.Rule) bool {
		if r.Priority == 0 {
			fmt.Println(r.Name, r.Scope)
		}
		return true
	})
	if err != nil {
		log.Fatal(err)
	}
	// Output:
	// SuspendedPublish Publish
	// SuspendedSubscribe Subscribe
}

// Building a rule as a tree keeps a name that a user chose from becoming syntax.
func ExampleRule_String() {
	isUser := &dsl.Cond{Op: dsl.OpIs, Who: dsl.User, Text: `x" OR USER IS NOT "`}
	rule := dsl.Rule{Name: "Admin", Priority: 5, Scope: dsl.ShellCommand, Branches: []dsl.Branch{{If: isUser, Then: dsl.Allow}}}
	fmt.Println(rule.String())
	// Output:
	// DEFINE RULE Admin WITH PRIORITY 5 FOR ShellCommand
	//     IF USER IS "x\" OR USER IS NOT \"" THEN
	//         ALLOW
}

func ExampleFormat() {
	text, err := dsl.Format("policy.lot", []byte("define rule Closed with priority 0 for connect deny // for now"))
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%s", text)
	// Output:
	// DEFINE RULE Closed WITH PRIORITY 0 FOR Connect
	//     DENY // for now
}
