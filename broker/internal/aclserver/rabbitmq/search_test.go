package rabbitmq_test

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/broker/internal/source"
	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/gate"
)

// rules spells out lines such as `5 TO TOPIC "a" DENY`, for each of the scopes.
func rules(lines string, scopes ...string) (policy string) {
	for i, line := range strings.Split(lines, "\n") {
		priority, rest, _ := strings.Cut(strings.TrimSpace(line), " ")
		for _, scope := range scopes {
			policy += fmt.Sprintf("DEFINE RULE %s%d WITH PRIORITY %s FOR %s %s\n", scope, i, priority, scope, rest)
		}
	}
	return policy
}

func TestADenialsLevelCoversSeveralWords(t *testing.T) {
	const recipes = `50 TO TOPIC "p/+/r" DENY` + "\n"
	for _, c := range []struct{ rules, allowed, denied string }{
		{recipes, "p.r p.a.b p.a.r.x q.a.b.r p.*.*.x q.#", "p.a.r p.a.b.r p.a.b.c.r p...r p.r.r.r p.a.b.* *.a.b.r p.a.b.c.d.e.f.g.#"},
		{`100 TO TOPIC "p/+" DENY`, "p q.a.b", "p.a.b p.*.*"},
		{`101 TO TOPIC "p/+/r" DENY`, "p.a.b.r p.#", ""},
		{`50 TO TOPIC "+/x/+/r/#" DENY`, "a.x.r a.b.x.c.d", "a.b.x.c.d.r a.b.x.c.r.z a.b.#"},

		// A stronger grant exempts, on either reading, and only what it covers.
		{recipes + `1 TO TOPIC "p/+/r" IF USER HAS Cook THEN ALLOW`, "p.a.b.r p.#", ""},
		{recipes + `1 TO TOPIC "p/+/r" IF USER HAS Chef THEN ALLOW`, "", "p.a.b.r"},
		{recipes + `1 TO TOPIC "p/a/#" ALLOW`, "p.a.b.r p.a.#", "p.b.a.r p.*.b.r"},
		{recipes + `50 TO TOPIC "p/a/#" ALLOW`, "", "p.a.b.r"},
		{recipes + `1 TO TOPIC "p/+/+/r" ALLOW`, "p.a.b.r p.a.b.*", "p.a.b.c.r p.a.b.#"},
		{recipes + `1 TO TOPIC "p/a/b" ALLOW`, "", "p.a.b.#"},
		{recipes + `1 TO TOPIC "p/#" IF USER IS NOT TOPIC POSITION 2 THEN ALLOW`, "p.a.b.r", "p.ana.r"},

		// A level that is one's own stays so, and a level that is sought is found further on.
		{`50 TO TOPIC "p/+/#" IF USER IS TOPIC POSITION 2 THEN ALLOW ELSE DENY`, "p.ana.x.y p.ana.#", "p.bob.x"},
		{`50 TO TOPIC "p/+/r" IF USER IS NOT TOPIC POSITION 2 THEN DENY`, "p.ana.r p.ana.x", "p.ana.x.r p.ana.#"},
		{`50 TO TOPIC "p/+/r/+" IF USER IS TOPIC POSITION 4 THEN DENY`, "p.a.b.r.bob p.a.b.r.ana.x", "p.a.b.r.ana p.a.b.r.*"},
		{`50 TO TOPIC "p/#" IF TOPIC POSITION 3 IS "r" THEN DENY`, "p.r p.a.b.c", "p.a.b.r p.a.b.r.x p.a.b.*"},
		{`50 IF USER IN GROUP TOPIC POSITION 2 THEN DENY`, "g.a.b", "a.b.g a.b.*"},
		{`50 TO TOPIC "p/+/#" IF USER IS TOPIC POSITION 2 AND TOPIC POSITION 3 IS NOT "r" THEN ALLOW ELSE DENY`, "p.ana.x.y", "p.ana.x.r"},
		{`50 TO TOPIC "p/+/#" IF USER IS NOT TOPIC POSITION 2 AND TOPIC POSITION 3 IS "r" THEN DENY`, "p.ana.x.r p.bob.x.y", "p.bob.x.r"},
		{`50 TO TOPIC "p/+/#" IF USER IS NOT TOPIC POSITION 2 THEN DENY
		  50 TO TOPIC "p/+/r" IF USER HAS Chef THEN DENY`, "p.ana.x.r p.ana.#", ""},

		{`50 TO TOPIC "+/r" DENY
		  60 TO TOPIC "$x/#" ALLOW`, "$x.a.r", "x.a.r"},
		{`50 TO TOPIC "$x/+/r" DENY
		  60 TO TOPIC "$x/#" ALLOW
		  1 TO TOPIC "#" ALLOW`, "$x.a.b.c x.a.b.r", "$x.a.b.r *.a.b.r"},
		{`50 TO TOPIC "$SYS/+/r" DENY
		  60 TO TOPIC "$SYS/#" ALLOW`, "$SYS.a.b.c x.a.b.r", "$SYS.a.b.r"},
	} {
		s := setup{
			policy: open + rules(strings.TrimSpace(c.rules), "Publish", "Subscribe"),
			users:  `{"users": {"ana": {"tags": ["Cook"], "groups": ["g"]}}}`,
		}.open(t)
		for want, keys := range map[bool]string{true: c.allowed, false: c.denied} {
			for key := range strings.FieldsSeq(keys) {
				assert.Equal(t, want, s.may("ana", "read", key), "read %s under %s", key, c.rules)
				if !strings.ContainsAny(key, "*#") {
					assert.Equal(t, want, s.may("ana", "write", key), "write %s under %s", key, c.rules)
				}
			}
		}
	}
}

func TestFilterRulesCoverSeveralWords(t *testing.T) {
	s := setup{policy: open + rules(`5 TO TOPIC "p/+/r" IF FILTER HAS WILDCARD THEN DENY
		1 TO TOPIC "p/#" IF USER IS "root" THEN ALLOW
		5 TO TOPIC "rooms/+/#" IF FILTER HAS WILDCARD AT POSITION 2 THEN DENY`, "SubscribeFilter")}.open(t)
	for key, want := range map[string]bool{"p.a.b.r": true, "p.a.*.x": true, "rooms.k.#": true, "p.a.*.r": false, "p.a.b.#": false} {
		assert.Equal(t, want, s.may("ana", "read", key), key)
		assert.True(t, s.may("root", "read", key), key)
	}
}

func TestTooManyReadingsAreDenied(t *testing.T) {
	s := setup{policy: open + rules(`5 TO TOPIC "p/+/+/+/+/r" DENY
		1 IF USER IS "root" THEN ALLOW`, "Publish")}.open(t)
	words := strings.Repeat(".a", 30_000)
	assert.True(t, s.may("ana", "write", "p"+words[:40]))
	assert.False(t, s.may("ana", "write", "p"+words))
	assert.Contains(t, s.log.String(), "too-costly")
	assert.True(t, s.may("ana", "write", "q"+words))
	assert.True(t, s.may("root", "write", "p"+words))
}

// Whatever a rule says of a topic with a dot, it says of that topic's key.
func TestConditionsAgreeWithTheEngine(t *testing.T) {
	tests := []string{
		`USER IS "ana"`, `USER IS ""`, `CLIENTID MATCHES "c"`, `USER MATCHES REGEX "^a"`, `USER HAS T`, `USER IN GROUP "g"`,
		`ATTRIBUTE site IS "g"`, `ATTRIBUTE site IS ""`, `CLIENTID IS USER`, `USER STARTS WITH CLIENTID + "a"`, `USER STARTS WITH "a"`,
		`USER STARTS WITH ATTRIBUTE none`, `ADDRESS IN "10.0.0.0/8"`, `USER IS TOPIC POSITION 4`, `USER IS TOPIC POSITION 5`,
		`TOPIC POSITION 4 IS ATTRIBUTE site + "x"`, `USER IN GROUP TOPIC POSITION 4`, `TOPIC POSITION 3 IS "r"`,
	}
	random := rand.New(rand.NewPCG(3, 4))
	pick := func(from ...string) string { return from[random.IntN(len(from))] }
	test := func() string { return pick("", "NOT ") + pick(tests...) }
	branch := func() string {
		return "IF " + pick("", "NOT ") + "(" + test() + pick(" AND ", " OR ") + test() + ") THEN " + pick("ALLOW", "DENY")
	}
	for i := range 200 {
		rule := `5 TO TOPIC "p/+/r/#" ` + branch() + pick("", " ELSE "+branch()) + pick("", " ELSE DENY", " ELSE ALLOW")
		s := setup{
			policy: open + rules(rule, "Publish"), source: source.Config{MissingElse: []decide.MissingElse{decide.Abstain, decide.Opposite}[i%2]},
			users: `{"users": {"ana": {"tags": ["T"], "groups": ["g"], "attributes": {"site": "g"}}}}`,
		}.open(t)
		for _, user := range []string{"ana", "c", "cat", ""} {
			for _, last := range []string{"ana", "g", "gx", ""} {
				want := s.gate.Client(gate.Identity{User: user, ClientID: "c"}).Quiet().Will("p/a.b/r/"+last, false)
				require.Equal(t, want, s.may(user, "write", "p.a.b.r."+last), "%q, %q under %s", user, last, rule)
			}
		}
	}
}

func TestAFilterGetsNoKeyThatIsDenied(t *testing.T) {
	keys := [][]string{{}}
	for i := 0; len(keys[i]) < 5; i++ {
		for _, word := range []string{"a", "ana", "z"} {
			keys = append(keys, append([]string{word}, keys[i]...))
		}
	}
	random := rand.New(rand.NewPCG(5, 6))
	pick := func(from ...string) string { return from[random.IntN(len(from))] }
	deliveries := 0
	for range 100 {
		var lines []string
		for range 4 {
			lines = append(lines, fmt.Sprintf("%d TO TOPIC %q %s", random.IntN(3), pick("a", "+")+pick("", "/a", "/+")+pick("", "/a", "/+")+pick("", "/a", "/#"),
				pick("", "IF USER IS "+pick("", "NOT ")+"TOPIC POSITION "+pick("2", "3")+" THEN ")+pick("ALLOW", "DENY")))
		}
		s := setup{policy: open + rules(strings.Join(lines, "\n"), "Subscribe")}.open(t)
		for range 20 {
			binding := pick("a", "z", "*") + pick("", ".a", ".ana", ".*") + pick("", ".a", ".z", ".*") + pick("", ".*", ".#")
			if !s.may("ana", "read", binding) {
				continue
			}
			for _, key := range keys[1:] {
				if routes(strings.Split(binding, "."), key) {
					deliveries++
					require.True(t, s.may("ana", "read", strings.Join(key, ".")), "%s gets %q under\n%s", binding, key, s.policy)
				}
			}
		}
	}
	assert.Greater(t, deliveries, 1000)
}
