package main

import (
	"fmt"
	"math/rand/v2"
	"strings"

	"github.com/mochi-mqtt/server/v2/hooks/auth"
)

// The shapes of policy.
const (
	perUser = "per-user" // each device may write its own subtree, and one application read it
	global  = "global"   // anyone may write and read each of many patterns
	fanOut  = "fan-out"  // as per-user, and the application has many connections
)

// A workload is a policy, half write rules and half read rules, and its traffic.
type workload struct {
	shape string
	rules int
	extra string // more rules, for topicacl alone
}

// A grant is one rule, in terms that all three ACLs can express.
type grant struct {
	user    string // or "" for anyone
	pattern string
	write   bool
}

func device(n int) string      { return fmt.Sprintf("device-%05d", n) }
func application(n int) string { return fmt.Sprintf("app-%05d", n) }

func (w workload) grants() (grants []grant) {
	for n := range w.rules / 2 {
		if w.shape == global {
			pattern := fmt.Sprintf("plant/+/sensor-%05d/#", n)
			grants = append(grants, grant{"", pattern, true}, grant{"", pattern, false})
		} else {
			pattern := "plant/" + device(n) + "/#"
			grants = append(grants, grant{device(n), pattern, true}, grant{application(n), pattern, false})
		}
	}
	return grants
}

// devices returns the numbers of the devices that send, spread over the policy.
func (w workload) devices() []int {
	numbers := make([]int, min(w.rules/2, max(32/w.subscribers(), 2), 16))
	for i := range numbers {
		numbers[i] = (2*i + 1) * (w.rules / 2) / (2 * len(numbers))
	}
	return numbers
}

// subscribers returns the number of connections that get each message.
func (w workload) subscribers() int {
	if w.shape == fanOut {
		return 32
	}
	return 1
}

// topic draws a topic that device n may write. With global rules, any may match it.
func (w workload) topic(n int, random *rand.Rand) string {
	return fmt.Sprintf("plant/%s/sensor-%05d/value", device(n), random.IntN(w.rules/2))
}

func (w workload) lot() string {
	var b strings.Builder
	for i, g := range w.grants() {
		scope := map[bool]string{true: "Publish", false: "Subscribe"}[g.write]
		fmt.Fprintf(&b, "DEFINE RULE R%d WITH PRIORITY 100 FOR %s TO TOPIC %q ", i, scope, g.pattern)
		if g.user != "" {
			fmt.Fprintf(&b, "IF USER IS %q THEN ", g.user)
		}
		b.WriteString("ALLOW\n")
	}
	return b.String() + w.extra
}

func (w workload) mosquittoACL() string {
	var b strings.Builder
	for _, g := range w.grants() {
		access := map[bool]string{true: "write", false: "read"}[g.write]
		if g.user == "" {
			fmt.Fprintf(&b, "pattern %s %s\n", access, g.pattern)
		} else {
			fmt.Fprintf(&b, "user %s\ntopic %s %s\n", g.user, access, g.pattern)
		}
	}
	return b.String()
}

// ledger puts per-user rules in the ledger's map of users, which is its fastest form.
func (w workload) ledger() *auth.Ledger {
	ledger := &auth.Ledger{Users: auth.Users{}, Auth: auth.AuthRules{{Allow: true}}}
	for _, g := range w.grants() {
		pattern := auth.RString(g.pattern)
		if g.user != "" {
			access := map[bool]auth.Access{true: auth.WriteOnly, false: auth.ReadOnly}[g.write]
			ledger.Users[g.user] = auth.UserRule{ACL: auth.Filters{pattern: access}}
		} else if g.write { // The first pattern that matches decides, so one entry is both rules.
			ledger.ACL = append(ledger.ACL, auth.ACLRule{Filters: auth.Filters{pattern: auth.ReadWrite}})
		}
	}
	// What matches nothing is allowed. Reading stays so, because the ledger cannot
	// accept a subscription that its rules cover only in part. No timed message gets here.
	ledger.ACL = append(ledger.ACL, auth.ACLRule{Filters: auth.Filters{"#": auth.ReadOnly}})
	return ledger
}
