package decide_test

import (
	"fmt"
	"net/netip"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/decide"
)

type attributes = map[string]string

// from returns a client at an address, which is unknown if it is "".
func from(address string) decide.Identity {
	addr, _ := netip.ParseAddr(address)
	return decide.Identity{Address: addr}
}

// passes reports whether id meets a condition on the topic "t/north/".
func passes(t *testing.T, cond string, id decide.Identity) bool {
	t.Helper()
	return load(t, rule("R 1 Publish", "", "IF "+cond+" THEN ALLOW")).Client(id).Publish("t/north/").Allowed()
}

func TestNamesAgainstNames(t *testing.T) {
	long := strings.Repeat("u", 40)
	for _, c := range []struct {
		cond, user, clientID string
		want                 bool
	}{
		{`CLIENTID IS USER`, "ana", "ana", true},
		{`CLIENTID IS USER`, "ana", "ana:1", false},
		{`CLIENTID IS USER`, long, long, true},
		{`CLIENTID IS USER`, long + long, long, false},
		{`CLIENTID IS USER`, "", "", false},
		{`CLIENTID IS NOT USER`, "", "", true},
		{`CLIENTID STARTS WITH USER + ":"`, "ana", "ana:1", true},
		{`CLIENTID STARTS WITH USER + ":"`, "ana", "ana:", true},
		{`CLIENTID STARTS WITH USER + ":"`, "an", "ana:1", false},
		{`CLIENTID STARTS WITH USER + ":"`, "", ":1", false},
		{`CLIENTID STARTS WITH ""`, "", "", true},
		{`CLIENTID IS "a/" + USER`, "\xff", "a/\xff", true},
	} {
		assert.Equal(t, c.want, passes(t, c.cond, decide.Identity{User: c.user, ClientID: c.clientID}), "%+v", c)
	}
}

func TestAttributesAndGroups(t *testing.T) {
	id := decide.Identity{Attributes: attributes{"site": "north", "blank": ""}, Tags: []string{"t"}, Groups: []string{"north", ""}}
	for i := range 30 {
		id.Attributes[fmt.Sprint("k", i)] = fmt.Sprint(i)
	}
	for cond, want := range map[string]bool{
		`ATTRIBUTE site IS "north"`: true,
		`ATTRIBUTE site IS "nort"`:  false,
		`ATTRIBUTE Site IS "north"`: false,
		`ATTRIBUTE k0 IS "0" AND ATTRIBUTE k17 IS "17" AND ATTRIBUTE k9 IS "9"`: true,
		`ATTRIBUTE missing IS "" AND ATTRIBUTE blank IS ""`:                     true,
		`ATTRIBUTE site IS ""`: false,
		`ATTRIBUTE missing MATCHES REGEX "^$" AND ATTRIBUTE site NOT MATCHES REGEX "^$"`: true,
		`ATTRIBUTE site IS TOPIC POSITION 2`:                                             true,
		`ATTRIBUTE missing IS TOPIC POSITION 3`:                                          false,
		`TOPIC POSITION 2 IS "north" + ATTRIBUTE blank`:                                  false,
		`ATTRIBUTE missing IS ATTRIBUTE blank`:                                           false,
		`ATTRIBUTE site STARTS WITH ATTRIBUTE missing`:                                   false,
		`USER IN GROUP TOPIC POSITION 2`:                                                 true,
		`USER IN GROUP TOPIC POSITION 1`:                                                 false, // a tag
		`USER IN GROUP TOPIC POSITION 3`:                                                 false, // an empty level
		`USER IN GROUP TOPIC POSITION 4`:                                                 false,
	} {
		assert.Equal(t, want, passes(t, cond, id), cond)
	}
}

func TestDirectoryAttributesWinAtOnce(t *testing.T) {
	for _, cond := range []string{
		`ATTRIBUTE site IS "north"`,
		`ATTRIBUTE site IS TOPIC POSITION 1`,
		`USER MATCHES REGEX "a" AND ATTRIBUTE site MATCHES REGEX "^n"`,
		strings.Repeat(`ATTRIBUTE site IS "west" OR `, 20) + `ATTRIBUTE site IS "north"`,
	} {
		eng := load(t, rule("R 1 Publish", "", "IF "+cond+" THEN ALLOW"))
		var clients []*decide.Client
		for _, site := range []string{"north", "south"} {
			own := attributes{"site": site}
			clients = append(clients, eng.Client(decide.Identity{User: "ana", Attributes: own}))
			clear(own)
		}
		set := func(values attributes) func() {
			return func() { eng.SetUser("ana", decide.User{Attributes: values}); clear(values) }
		}
		for i, step := range []struct {
			change func()
			want   [2]bool
		}{
			{func() {}, [2]bool{true, false}},
			{set(attributes{"site": "south"}), [2]bool{false, false}},
			{set(attributes{"site": "north"}), [2]bool{true, true}},
			{set(attributes{"site": ""}), [2]bool{false, false}},
			{set(attributes{"other": "north"}), [2]bool{true, false}},
			{func() {
				require.NoError(t, eng.LoadUsers("u.json", []byte(`{"users": {"ana": {"attributes": {"site": "north"}}}}`)))
			}, [2]bool{true, true}},
			{func() { eng.RemoveUser("ana") }, [2]bool{true, false}},
		} {
			step.change()
			got := [2]bool{clients[0].Publish("north").Allowed(), clients[1].Publish("north").Allowed()}
			assert.Equal(t, step.want, got, "step %d of %s", i, cond)
		}
	}
}

// Other decisions on the client race to remember the old answer.
func TestRememberedMatchNeverOutlivesItsAttribute(t *testing.T) {
	eng := load(t, rule("R 1 Publish", "", `IF USER MATCHES REGEX "a" AND ATTRIBUTE site MATCHES REGEX "^n" THEN ALLOW`))
	c := eng.Client(ana)
	var others sync.WaitGroup
	defer others.Wait()
	for range 2 {
		others.Add(1)
		go func() {
			defer others.Done()
			for range 20_000 {
				c.Publish("a")
			}
		}()
	}
	for i := range 2000 {
		eng.SetUser("ana", decide.User{Attributes: attributes{"site": []string{"north", "south"}[i%2]}})
		require.Equal(t, i%2 == 0, c.Publish("a").Allowed())
	}
}

func TestTenantCoverageIsExact(t *testing.T) {
	eng := load(t,
		rule("Own 5 Subscribe", "sites/+/#", `IF ATTRIBUTE site IS TOPIC POSITION 2 OR USER IN GROUP TOPIC POSITION 2 THEN ALLOW`),
		rule("Closed 1 Subscribe", "sites/west/#", "DENY"))
	eng.SetUser("listed", decide.User{Groups: []string{"west", "north"}})
	for i, c := range []struct {
		id   decide.Identity
		want string // for north, + and south
	}{
		{decide.Identity{Attributes: attributes{"site": "north"}}, "full partial none"},
		{decide.Identity{Groups: []string{"west", "", "a/b", "south"}}, "none partial full"},
		{decide.Identity{User: "listed", Tags: []string{"south"}}, "full partial none"},
		{decide.Identity{Attributes: attributes{"site": "+"}, Groups: []string{"west", "+", "#"}, Tags: []string{"north"}}, "none none none"},
		{decide.Identity{}, "none none none"},
	} {
		on := func(site string) decide.Coverage {
			return eng.Client(c.id).Subscribe("sites/" + site + "/#").Coverage()
		}
		assert.Equal(t, c.want, fmt.Sprint(on("north"), on("+"), on("south")), "client %d", i)
	}
}

func TestAddresses(t *testing.T) {
	for _, c := range []struct {
		network, address string
		want             bool
	}{
		{"10.0.0.0/8", "10.255.255.255", true},
		{"10.0.0.0/8", "11.0.0.0", false},
		{"10.0.0.0/8", "::ffff:10.1.2.3", true},
		{"10.0.0.0/8", "a00::", false},
		{"::ffff:10.0.0.0/104", "10.1.2.3", true},
		{"::/0", "10.1.2.3", false},
		{"::/0", "", false},
		{"0.0.0.0/0", "", false},
		{"0.0.0.0/0", "::1", false},
		{"fe80::/10", "fe80::1%eth0", true},
		{"fd00::2/127", "fd00::3", true},
		{"fd00::2", "fd00::3", false},
	} {
		assert.Equal(t, c.want, passes(t, `ADDRESS IN "`+c.network+`"`, from(c.address)), "%+v", c)
	}
}

func TestUnknownAddressCountsAgainstTheClient(t *testing.T) {
	spell := strings.NewReplacer("unknown", `ADDRESS IN "10.0.0.0/8"`, "true", `USER IS ""`, "false", `USER HAS T`).Replace
	for body, want := range map[string][2]string{ // with Abstain and with Opposite
		"IF unknown THEN ALLOW":                        {"deny (default)", "deny (rule R)"},
		"IF NOT unknown THEN ALLOW":                    {"deny (default)", "deny (rule R)"},
		"IF unknown OR NOT unknown THEN ALLOW":         {"deny (default)", "deny (rule R)"},
		"IF unknown OR true THEN ALLOW":                {"allow (rule R)", "allow (rule R)"},
		"IF NOT (unknown AND false) THEN ALLOW":        {"allow (rule R)", "allow (rule R)"},
		"IF unknown THEN DENY":                         {"deny (rule R)", "deny (rule R)"},
		"IF NOT unknown THEN DENY ELSE ALLOW":          {"deny (rule R)", "deny (rule R)"},
		"IF unknown AND NOT unknown THEN DENY":         {"deny (rule R)", "deny (rule R)"},
		"IF unknown AND false THEN DENY":               {"deny (default)", "allow (rule R)"},
		"IF unknown THEN ALLOW ELSE IF true THEN DENY": {"deny (rule R)", "deny (rule R)"},
		"IF unknown THEN DENY ELSE IF true THEN ALLOW": {"deny (rule R)", "deny (rule R)"},
	} {
		for reading, want := range want {
			eng := decide.New(decide.WithMissingElse(decide.MissingElse(reading)))
			require.NoError(t, eng.Load("p.lot", text(rule("R 1 Connect", "", spell(body)))))
			assert.Equal(t, want, eng.Client(from("")).Connect().String(), body)
		}
	}
}
