package inspect_test

import (
	"fmt"
	"log"
	"strings"
	"testing"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/fuzz"
	"github.com/topicacl/topicacl/inspect"
)

// A device is a row of the database.
type device struct{ tenant, id string }

var devices = []device{{"acme", "7f3c-01"}, {"globex", "pump@north"}}

// enrol gives devices their rules and their users, all or none.
func enrol(engine *decide.Engine, rows ...device) error {
	var batch decide.Batch
	for _, row := range rows {
		pattern, err := dsl.Pattern("t/?/?/#", row.tenant, row.id)
		if err != nil {
			return err
		}
		batch.AddRule(&dsl.Rule{
			Name: dsl.Name("device", row.id), Priority: 100, Scope: dsl.Publish, Topic: pattern,
			Branches: []dsl.Branch{{If: &dsl.Cond{Op: dsl.OpIs, Who: dsl.User, Text: row.id}, Then: dsl.Allow}},
		})
		batch.SetUser(row.id, decide.User{Attributes: map[string]string{"tenant": row.tenant}})
	}
	return engine.Apply(&batch)
}

func must(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func newEngine() *decide.Engine {
	engine := decide.New()
	must(enrol(engine, devices...))
	return engine
}

func ExamplePolicy_Prove() {
	engine := newEngine()
	invariants := decide.File{Name: "invariants.lot", Data: []byte(`
		DEFINE RULE Apart WITH PRIORITY 0 FOR Publish TO TOPIC "t/+/#"
			IF NOT ATTRIBUTE tenant IS TOPIC POSITION 2 THEN DENY`)}
	prove := func() error {
		policy, err := inspect.Engine(engine)
		must(err)
		_, err = policy.Prove(invariants, inspect.ListedTraits)
		return err
	}
	fmt.Println(prove())

	engine.SetUser("7f3c-01", decide.User{Attributes: map[string]string{"tenant": "globex"}}) // Its rule stays behind.
	fmt.Println(prove())
	// Output:
	// <nil>
	// invariant Apart is violated: rule device.7f3c-01 allows publish t/acme/7f3c-01/x user=7f3c-01 attribute=tenant=globex
}

func FuzzTenantsApart(f *testing.F) {
	fuzz.Policy(f, newEngine(), func(t *testing.T, r fuzz.Request, d decide.Decision) {
		t.Helper()
		if r.Op == "publish" && d.Allowed() && !strings.HasPrefix(r.Topic, "t/"+r.Client.Attributes["tenant"]+"/") {
			t.Errorf("%v: %v", r, d)
		}
	})
}

func ExamplePolicy_Explain() {
	policy, err := inspect.Engine(newEngine())
	must(err)
	why, err := policy.Explain(inspect.Request{Client: decide.Identity{User: "pump@north"}, Op: "publish", Topic: "t/acme/7f3c-01/temp"})
	must(err)
	fmt.Println(why)
	// Output:
	// publish t/acme/7f3c-01/temp user=pump@north attribute=tenant=globex: deny (default)
	// Publish t/acme/7f3c-01/temp: No candidate gives a verdict, so the default is deny.
	//   device.7f3c-01: no verdict
	//     false   USER IS "7f3c-01"
}

func ExampleDiff() {
	engine := newEngine()
	before, err := inspect.Engine(engine)
	must(err)
	must(enrol(engine, device{"acme", "valve"}))
	after, err := inspect.Engine(engine)
	must(err)

	changes, err := inspect.Diff(before, after)
	must(err)
	findings, _ := after.Lint()
	fmt.Println(changes[0].Gained, changes[0].Request, len(findings))
	// Output: true publish t/acme/valve/x user=valve 0
}
