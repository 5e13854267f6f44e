package decide_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/decide"
)

// delivers asks often enough for d to go through all its ways of deciding, and wants one answer throughout.
func delivers(t *testing.T, d *decide.Delivery, c *decide.Client, want string) {
	t.Helper()
	for i := range 16 {
		assert.Equal(t, want, d.To(c).String(), "call %d", i)
	}
}

func TestDeliveryOfNoValidTopicIsDenied(t *testing.T) {
	c := load(t, rule("All 1 Subscribe", "", "ALLOW")).Client(ana)
	var d decide.Delivery
	delivers(t, &d, c, "deny (invalid)")
	for _, topic := range []string{"", "a/+", "#", "a\x00", "\xff", strings.Repeat("a", 1<<16)} {
		d.Reset("a")
		delivers(t, &d, c, "allow (rule All)")
		d.Reset(topic)
		delivers(t, &d, c, "deny (invalid)")
	}
}

func TestDeliverySeesEachChangeAtTheNextCall(t *testing.T) {
	eng := load(t, rule("Grant 5 Subscribe", "a/#", "IF USER HAS Night THEN ALLOW"))
	c := eng.Client(ana)
	var d decide.Delivery
	d.Reset("a/b")
	delivers(t, &d, c, "deny (default)")
	eng.SetUser("ana", decide.User{Tags: []string{"Night"}})
	delivers(t, &d, c, "allow (rule Grant)")
	require.NoError(t, eng.Put("p.lot", text(rule("Stop 1 Subscribe", "+/b", "DENY"))))
	delivers(t, &d, c, "deny (rule Stop)")
	require.NoError(t, eng.Remove("Stop"))
	delivers(t, &d, c, "allow (rule Grant)")
	eng.RemoveUser("ana")
	delivers(t, &d, c, "deny (default)")
}

func TestDeliveryToClientsOfDifferentEngines(t *testing.T) {
	clients := []*decide.Client{
		load(t, rule("Yes 1 Subscribe", "a", "IF USER HAS Operator THEN ALLOW")).Client(ana),
		load(t, rule("No 1 Subscribe", "+", `IF USER IS "ana" THEN DENY`)).Client(ana),
		decide.New().Client(ana),
	}
	var d decide.Delivery
	d.Reset("a")
	for _, i := range []int{0, 1, 0, 0, 0, 1, 0, 1, 1, 1, 2, 2, 2, 1, 0} {
		assert.Equal(t, clients[i].Receive("a"), d.To(clients[i]))
	}
}

// Every one of the patterns matches, and each rule is for another user.
func TestDeliveryOfATopicThatMatchesManyLists(t *testing.T) {
	const levels = 7
	mix := strings.NewReplacer("0", "+/", "1", "a/")
	var rules []string
	var d decide.Delivery
	for n := range 1 << levels {
		pattern := mix.Replace(fmt.Sprintf("%0*b#", levels, n))
		rules = append(rules, rule(fmt.Sprint("R", n, " ", n%5, " Subscribe"), pattern, fmt.Sprintf(`IF USER IS "u%d" THEN ALLOW`, n)))
		eng := load(t, rules...)
		d.Reset(strings.Repeat("a/", levels))
		for i := range rules {
			require.Equal(t, fmt.Sprint("R", i), d.To(eng.Client(decide.Identity{User: fmt.Sprint("u", i)})).Rule())
		}
		delivers(t, &d, eng.Client(ana), "deny (default)")
	}
}

func TestDeliveryDoesNotAllocate(t *testing.T) {
	eng := load(t,
		rule("Own 5 Subscribe", "a/+", "IF USER IS TOPIC POSITION 2 THEN ALLOW"),
		rule("Pattern 1 Subscribe", "#", `IF USER MATCHES REGEX "^b" OR USER HAS Suspended THEN DENY`))
	eng.SetUser("ana", decide.User{Tags: []string{"Night"}})
	c, allowed := eng.Client(ana), 0
	assert.Zero(t, testing.AllocsPerRun(10, func() {
		var d decide.Delivery
		d.Reset("a/ana")
		for range 16 {
			if d.To(c).Allowed() {
				allowed++
			}
		}
	}))
	assert.Equal(t, 16*11, allowed)
}

// A client remembers which of a policy's first tags it has, by their places.
func TestDeliveryForgetsTheTagsOfAnotherPolicy(t *testing.T) {
	eng := load(t, rule("Grant 5 Subscribe", "a", "IF USER HAS Operator OR USER HAS Night THEN ALLOW"))
	eng.SetUser("listed", decide.User{Tags: []string{"Operator"}})
	clients := []*decide.Client{eng.Client(ana), eng.Client(decide.Identity{User: "listed"})}
	var d decide.Delivery
	d.Reset("a")
	for _, c := range clients {
		delivers(t, &d, c, "allow (rule Grant)")
	}
	require.NoError(t, eng.Load("p.lot", text(rule("Grant 5 Subscribe", "a", "IF USER HAS Night THEN ALLOW"))))
	for _, c := range clients {
		delivers(t, &d, c, "deny (default)")
	}
}
