package fuzz

import (
	"fmt"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/engine/hash"
	"github.com/topicacl/topicacl/internal/gen"
)

// manySubscribers is enough for a Delivery to go through all its ways of deciding.
const manySubscribers = 16

// delivered returns what a Delivery says to one client again and again.
func delivered(c *decide.Client, topic string) (answers []decide.Decision) {
	var d decide.Delivery
	d.Reset(topic)
	for range manySubscribers {
		answers = append(answers, d.To(c))
	}
	return slices.Compact(answers)
}

// FuzzDelivery compares one Delivery with Receive, on the clients of two engines whose
// rules and users change in the middle of a message.
func FuzzDelivery(f *testing.F) { trial(deliveryTrial).fuzz(f) }

func TestDeliveryAgreesWithReceive(t *testing.T) {
	trial(deliveryTrial).seeded(t, 300, map[string]int{"allow": 20, "deny": 15, "default": 10, "invalid": 3})
}

func deliveryTrial(t *testing.T, g *gen.Gen, seen tally) {
	t.Helper()
	defer maybeCollide(g)()
	maybeExtend(g)
	if !g.OneIn(4) {
		defer withRoom(1<<20, gen.Pick(g, 800, 2500))()
	}
	rules := g.Policy(dsl.Subscribe)
	eng, other := newEngine(g.OneIn(5)), loadEngine(t, g.Text(g.Policy(dsl.Subscribe)...))
	require.NoError(t, eng.Load("policy.lot", g.Text(rules...)))
	var ids []gen.Identity
	var clients []*decide.Client
	for range 8 {
		id := g.Identity()
		ids, clients = append(ids, id), append(clients, eng.Client(decide.Identity(id)))
	}
	change := func() {
		switch i, user := g.Intn(len(rules)), gen.Pick(g, ids...).User; g.Intn(5) {
		case 0:
			eng.SetUser(user, decide.User{Tags: g.Labels(), Groups: g.Labels(), Attributes: g.Attributes()})
		case 1:
			eng.RemoveUser(user)
		case 2:
			if len(rules) > 1 && rules[i].Scope != dsl.Connect {
				require.NoError(t, eng.Remove(rules[i].Name))
				rules = slices.Delete(rules, i, i+1)
			}
		case 3:
			if r := g.Rule(dsl.Subscribe); rules[i].Scope != dsl.Connect {
				r.Name, rules[i] = rules[i].Name, r
				require.NoError(t, eng.Put("put.lot", g.Text(r)))
			}
		default:
			rules = append(rules, gen.Pick(g, g.Rule(dsl.Subscribe), g.Rival(rules[i])))
			require.NoError(t, eng.Put("put.lot", g.Text(rules[len(rules)-1])))
		}
	}

	var d decide.Delivery
	for range 12 {
		topic := g.Topic(rules, gen.Pick(g, ids...))
		d.Reset(topic)
		for range 4 * manySubscribers {
			if g.OneIn(2 * manySubscribers) {
				change()
			}
			i := g.Intn(len(ids))
			c := clients[i]
			if g.OneIn(4 * manySubscribers) {
				c = other.Client(decide.Identity(ids[i]))
			}
			got := d.To(c) // first, as Receive would bring the client's entry in the directory up to date
			want := c.Receive(topic)
			if got != want {
				t.Fatalf("%q to %#v: %v, but Receive says %v\n%s", topic, ids[i], got, want, g.Text(rules...))
			}
			(&comparison{seen: seen}).count(answerOf(want))
		}
	}
}

// Round n grants the topic by rule n alone, and to tag n alone, and gives the user that tag.
// A Delivery must never name an older rule than Receive did before it, nor a newer one than
// Receive does after it, nor deny.
func TestDeliveryKeepsStepWithReceiveUnderChanges(t *testing.T) {
	var padding []string
	for i := range 300 {
		padding = append(padding, fmt.Sprintf(`Other%d 1 Subscribe b/%[1]d DENY`, i))
	}
	grant := func(n int) string { return fmt.Sprintf(`R%04d 1 Subscribe a/+ IF USER HAS T%[1]d THEN ALLOW`, n) }
	users := func(n int) []byte {
		return usersFile(t, map[string]decide.User{"ana": {Tags: []string{"T" + strconv.Itoa(n)}}})
	}
	defer withRoom(20_000, 800)()
	eng := loadEngine(t, policy(append(padding, grant(0))...))
	require.NoError(t, eng.LoadUsers("users.json", users(0)))

	var overtaken atomic.Int64 // messages that met more than one policy
	whileReading(eng, decide.Identity{User: "ana"}, 300, func(round int) {
		var b decide.Batch
		b.Remove(fmt.Sprintf("R%04d", round))
		b.Put("put.lot", policy(grant(round+1)))
		b.LoadUsers("users.json", users(round+1))
		require.NoError(t, eng.Apply(&b))
	}, func(c *decide.Client) bool {
		var d decide.Delivery
		d.Reset("a/b")
		var rules []string
		for i := range 4 * manySubscribers {
			got := d.To(c)
			if !assert.True(t, got.Allowed(), "a state that never stood") {
				return false
			}
			if rules = append(rules, got.Rule(), c.Receive("a/b").Rule()); i%(2*manySubscribers) == manySubscribers {
				runtime.Gosched()
			}
		}
		if rules[0] != rules[len(rules)-1] {
			overtaken.Add(1)
		}
		return assert.True(t, slices.IsSorted(rules), "%q", rules)
	})
	assert.Positive(t, overtaken.Load())
}

func TestResetDeliveryHoldsNoOldSnapshot(t *testing.T) {
	eng := loadEngine(t, fleet(5000))
	c, size := eng.Client(decide.Identity{}), eng.Stats().IndexBytes
	var d decide.Delivery
	d.Reset("a")
	d.To(c)
	d.To(c)
	require.NoError(t, eng.Load("policy.lot", nil))
	held := liveHeap()
	d.Reset("")
	assert.Greater(t, held-liveHeap(), size/2)
	runtime.KeepAlive(&d)
}

// With no hash to tell names apart, each has to be compared in every byte and in length.
func TestDeliveryComparesWholeNames(t *testing.T) {
	defer hash.Weaken(0)()
	manyTags := "Tags 1 Publish x IF USER HAS T" // so that the rule's name is not among those that a client remembers
	for i := range 30 {
		manyTags += fmt.Sprint(" OR USER HAS T", i)
	}
	manyTags += " THEN ALLOW"
	for size := 1; size <= 40; size++ {
		name := strings.Repeat("a", size)
		others := []string{name[1:], name + "a", name + "\x00", ""}
		for at := range size {
			others = append(others, name[:at]+"b"+name[at+1:])
		}
		for _, test := range []string{
			`USER IS "NAME"`, `CLIENTID IS "NAME"`, `USER HAS NAME`, `USER IN GROUP "NAME"`,
			`USER IS TOPIC POSITION 2`, `CLIENTID IS TOPIC POSITION 2`, `USER IN GROUP TOPIC POSITION 2`,
		} {
			rule := `R 1 Subscribe x/+ IF ` + strings.ReplaceAll(test, "NAME", name) + ` THEN ALLOW`
			plain, crowded := loadEngine(t, policy(rule)), loadEngine(t, policy(manyTags, rule))
			for i, level := range []string{name, name, ""} {
				eng := []*decide.Engine{plain, crowded, plain}[i]
				var d decide.Delivery
				d.Reset("x/" + level)
				for _, n := range slices.Concat(slices.Repeat([]string{name}, manySubscribers), others) {
					for _, id := range []decide.Identity{{User: n}, {ClientID: n}, {Tags: []string{n}}, {Groups: []string{n}}, {Tags: []string{"T"}, Groups: []string{"g", n}}} {
						if c := eng.Client(id); d.To(c) != c.Receive("x/"+level) {
							t.Fatalf("%s, with the name %q, on the level %q: %v for %#v", test, name, level, d.To(c), id)
						}
					}
				}
			}
		}
	}
}
