package gate

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"unsafe"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestDeliveriesAgreeWithReceive(t *testing.T) {
	g, _ := open(t, policy+`
		DEFINE RULE NotEve WITH PRIORITY 1 FOR Connect IF USER IS "eve" THEN DENY ELSE ALLOW
		DEFINE RULE Named WITH PRIORITY 1 FOR Subscribe IF USER IS TOPIC POSITION 2 OR USER IS "admin" THEN ALLOW`, false)
	users, topics := []string{"ana", "bob", "eve", "admin"}, []string{"to/ana", "to/bob", "own/xy", "$reply", "to/+/a", ""}
	changes := []string{`-addRule DEFINE RULE X WITH PRIORITY 0 FOR Subscribe IF USER IS "ana" THEN DENY`, "-removeRule X"}
	random, memory, seen := rand.New(rand.NewPCG(1, 2)), make([]byte, 6), map[bool]int{}
	var ds Deliveries
	for i := range 500 {
		topic := unsafe.String(&memory[0], copy(memory, topics[random.IntN(len(topics))])) // at one address, as Mosquitto's may be
		for j := range 6 {
			if i%50 == 0 && j == 3 {
				require.Contains(t, string(g.Client(Identity{User: "admin"}).Command([]byte(changes[i/50%2]))), "true")
			}
			c := g.Client(Identity{User: users[random.IntN(len(users))]})
			got := ds.Receive(c, topic)
			require.Equal(t, c.Quiet().Receive(topic), got, "%s on %q", c.Identity().User, topic)
			seen[got]++
		}
		if i%7 == 0 {
			ds.Release()
		}
	}
	assert.Greater(t, min(seen[true], seen[false]), 500)
}

// BenchmarkDeliveries gives the time of one delivery, with 1,000 rules that each name a reader.
func BenchmarkDeliveries(b *testing.B) {
	var text strings.Builder
	topics := make([]string, 1000)
	for i := range topics {
		fmt.Fprintf(&text, "DEFINE RULE R%d WITH PRIORITY 1 FOR Subscribe TO TOPIC \"plant/device-%05[1]d/#\" IF USER IS \"app\" THEN ALLOW\n", i)
		topics[i] = fmt.Sprintf("plant/device-%05d/sensor-%d/value", i*7919%len(topics), i)
	}
	g, _ := open(b, text.String(), false)
	for _, subscribers := range []int{1, 32} {
		clients := make([]*Client, subscribers)
		for i := range clients {
			clients[i] = g.Client(Identity{User: "app", ClientID: fmt.Sprint(i)})
		}
		run := func(how string, receive func(*Client, string) bool) {
			b.Run(fmt.Sprintf("subscribers=%d/%s", subscribers, how), func(b *testing.B) {
				for i := range b.N {
					if !receive(clients[i&(subscribers-1)], topics[i/subscribers%len(topics)]) {
						b.Fatal("denied")
					}
				}
			})
		}
		run("alone", (*Client).Receive)
		run("in-a-row", new(Deliveries).Receive)
	}
}
