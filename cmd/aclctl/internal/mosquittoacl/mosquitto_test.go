package mosquittoacl_test

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/cmd/aclctl/internal/mosquittoacl"
	"github.com/topicacl/topicacl/decide"
)

var fileCount = flag.Int("files", 8, "generated acl_files to try on Mosquitto")

// The courier may write every topic that can be written, so that deliveries show
// what the others may read.
const courierLines = "user courier\ntopic #\ntopic $SYS/#\ntopic $x/#\ntopic $ana/#\n"

// brokerTopic is retained by the broker itself.
const brokerTopic = "$SYS/broker/version"

var identities = []decide.Identity{
	{ClientID: "c0"}, {User: "ana", ClientID: "c1"}, {User: "bob", ClientID: "ana"},
	{User: "van Dijk", ClientID: "é 2"}, {User: `q"\`, ClientID: "%u"}, {User: "x", ClientID: "a"},
	{User: "+", ClientID: "c3"}, {User: "ana", ClientID: "c#"},
	{User: "a/b", ClientID: "c4"}, {User: "bob", ClientID: "b/a"}, {User: "$x", ClientID: "c5"},
}

// isOdd reports whether the import may grant the client less than Mosquitto does.
func isOdd(id decide.Identity) bool {
	return strings.Contains(id.User+id.ClientID, "/") || strings.HasPrefix(id.User, "$")
}

type generator struct{ *rand.Rand }

func (g generator) pick(choices ...string) string { return choices[g.IntN(len(choices))] }

func (g generator) filter() string {
	if g.IntN(8) == 0 {
		return g.pick("#", "#", "$SYS/#", "$SYS/+/version", "$SYS/broker/connection/%c/state", "$SYS/+/+/a/#",
			"$SYS/broker/connection/+", "$SYSx/#", "$share/#", "$x/#", "$x/%u", "$%u/a")
	}
	levels := make([]string, 1+g.IntN(3))
	for i := range levels {
		levels[i] = g.pick("a", "a", "a", "b", "+", "+", "%u", "%u", "%c", "d-%c", "%u%c", "%%u%", "a b", `"\`)
	}
	return g.pick("", "", "", "", "", "/") + strings.Join(levels, g.pick("/", "/", "/", "//")) + g.pick("", "", "/#", "/#", "/")
}

// file returns an acl_file and the filters in it.
func (g generator) file() (acl string, filters []string) {
	for range 4 + g.IntN(14) {
		line := "user " + g.pick("", " ") + g.pick("ana", "ana", "bob", "van Dijk", `q"\`, "+", "a/b")
		if g.IntN(5) > 0 {
			filter := g.filter()
			access := g.pick("read ", "write ", "readwrite  ", "deny ", "deny ", "")
			if access == "" && strings.Contains(filter, " ") {
				access = "readwrite "
			}
			line, filters = g.pick("topic ", "pattern ", " pattern  ")+access+filter, append(filters, filter)
		}
		acl += line + g.pick("\n", "\n", "\r\n", " \t\n", "\n\n# note\n")
	}
	if g.IntN(2) == 0 { // Give the denies something to deny.
		acl += "pattern #\npattern $x/#\npattern $SYS/#\n"
	}
	return acl + courierLines, filters
}

// topics returns topics that the filters match, or nearly match, for each client.
func (g generator) topics(filters []string) []string {
	topics := []string{"a", "$x/a", "$SYS/a", "$SYS/broker/connection/a/state"}
	for _, filter := range filters {
		for _, id := range identities {
			topic := strings.NewReplacer("%u", id.User, "%c", id.ClientID).Replace(filter)
			topic = strings.NewReplacer("+", g.pick("a", "b", "", "ana"), "/#", g.pick("", "/", "/a", "/a/b"), "#", "b").Replace(topic)
			topics = append(topics, topic, g.pick(topic+"/a", topic+"x", strings.TrimSuffix(topic, "/a")))
		}
	}
	slices.Sort(topics)
	return slices.DeleteFunc(slices.Compact(topics), func(s string) bool { return s == "" || s == brokerTopic })
}

// tally counts verdicts by whether Mosquitto, and then the import, allowed.
type tally map[[2]bool]int

func TestSameVerdictsAsMosquitto(t *testing.T) {
	findMosquitto(t)
	verdicts := tally{}
	for seed := range *fileCount {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			g := generator{rand.New(rand.NewPCG(uint64(seed), 0))}
			acl, filters := g.file()
			compare(t, acl, g.topics(filters), verdicts)
		})
	}
	allowed, denied := verdicts[[2]bool{true, true}], verdicts[[2]bool{false, false}]
	t.Logf("both allow %d, both deny %d, only Mosquitto allows %d", allowed, denied, verdicts[[2]bool{true, false}])
	assert.Greater(t, min(allowed, denied), (allowed+denied)/10, "the verdicts should vary")
}

func compare(t *testing.T, acl string, topics []string, verdicts tally) {
	t.Helper()
	addr, log := startMosquitto(t, acl)
	require.NotEmpty(t, addr, log)
	result, err := mosquittoacl.Import("acl", []byte(acl), installedVersion(t))
	require.NoError(t, err)
	eng := decide.New()
	require.NoError(t, eng.Load("imported.lot", result.Policy))

	agree := func(id decide.Identity, op, topic string, theirs bool, d decide.Decision) {
		verdicts[[2]bool{theirs, d.Allowed()}]++
		excused := theirs && (isOdd(id) || result.Differs() && topic[0] == '$')
		if theirs != d.Allowed() && !excused {
			t.Fatalf("%+v %s %q: Mosquitto allows: %t; rule %q differs\n%s", id, op, topic, theirs, d.Rule(), acl)
		}
	}
	var clients []*client
	for _, id := range identities {
		c, ours := dial(t, addr, id.User, id.ClientID), eng.Client(id)
		for _, topic := range topics {
			agree(id, "publish", topic, c.publish(topic), ours.Publish(topic))
		}
		clients = append(clients, c)
	}
	for _, c := range clients {
		for _, filter := range []string{"#", "$SYS/#", "$x/#", "$ana/#"} {
			c.subscribe(filter)
		}
	}
	courier := dial(t, addr, "courier", "courier")
	sent := slices.DeleteFunc(topics, func(topic string) bool {
		root, _, _ := strings.Cut(topic, "/")
		subscribed := topic[0] != '$' || root == "$SYS" || root == "$x" || root == "$ana"
		return !subscribed || !courier.publish(topic)
	})
	courier.drain()
	for i, id := range identities {
		clients[i].drain()
		for _, topic := range append(sent, brokerTopic) {
			agree(id, "receive", topic, clients[i].received[topic], eng.Client(id).Receive(topic))
		}
	}
}

// A name with "/" or "$" matches no TOPIC POSITION test, and must not get past a
// deny that way.
func TestOddNamesStayDenied(t *testing.T) {
	const grants = "pattern #\npattern $x/#\npattern $ana/#\n" + courierLines
	topics := []string{"a", "p/a/b", "p/a/b/s", "p/ana/s", "a/b/s", "$x/s", "$ana/s", "p/d-b/a"}
	for _, deny := range []string{"p/%u/s", "p/%u", "%u/s", "p/d-%c", "$%u/s"} {
		compare(t, "pattern deny "+deny+"\n"+grants, slices.Clone(topics), tally{})
	}
}

func TestRefusesWhatMosquittoRefuses(t *testing.T) {
	for _, acl := range []string{
		"topic", "user", "user  ", "pattern ", "topic Read a", "topic a b", "topic read a # note", "pattern %u+",
		"topic read a/#/b", "Topic a", "topic\tread a", "\ttopic a", " # note", "topic read\ta b",
	} {
		addr, _ := startMosquitto(t, acl+"\n")
		assert.Empty(t, addr, "Mosquitto starts with %q", acl)
		_, err := mosquittoacl.Import("acl", []byte(acl), mosquittoacl.Version20)
		assert.Error(t, err, "%q", acl)
	}
}
