package rabbitmq_test

import (
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/broker/internal/aclserver/rabbitmq"
	"github.com/topicacl/topicacl/broker/internal/aclserver/route"
	"github.com/topicacl/topicacl/broker/internal/mqtttest"
	"github.com/topicacl/topicacl/broker/internal/source"
	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/fleet"
	"github.com/topicacl/topicacl/fleet/fleettest"
	"github.com/topicacl/topicacl/gate"
)

// open allows all that these tests ask, and has nothing to warn of. It takes the first three lines of a policy.
const open = `DEFINE RULE Write WITH PRIORITY 100 FOR Publish ALLOW
DEFINE RULE Read WITH PRIORITY 100 FOR Subscribe ALLOW
DEFINE RULE Ids WITH PRIORITY 100 FOR Connect IF CLIENTID IS "root" AND USER IS NOT "root" THEN DENY ELSE ALLOW
`

func write(t *testing.T, path, text string) {
	t.Helper()
	require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
}

// A setup is a backend with its gate, which is asked without HTTP. Fill it in, then call open.
type setup struct {
	config        rabbitmq.Config
	source        source.Config
	policy, users string

	gate  *source.Gate
	route route.Route
	log   *mqtttest.Log
}

func (s *setup) try(t *testing.T) (err error) {
	t.Helper()
	if s.source.Fleet == nil {
		dir := t.TempDir()
		s.source.Policy = filepath.Join(dir, "policy.lot")
		write(t, s.source.Policy, s.policy)
		if s.users != "" {
			s.source.Users = filepath.Join(dir, "users.json")
			write(t, s.source.Users, s.users)
		}
	}
	s.log = new(mqtttest.Log)
	log := slog.New(slog.NewTextHandler(s.log, nil))
	config := s.source
	config.Log, config.RefusePartial = log, true
	config.Engine = config.NewEngine()
	s.route = rabbitmq.New(s.config, config.Engine, log).Route()
	if s.gate, err = source.Open(config); err == nil {
		t.Cleanup(s.gate.Close)
	}
	return err
}

func (s setup) open(t *testing.T) *setup {
	t.Helper()
	require.NoError(t, s.try(t))
	return &s
}

func (s *setup) ask(path, form string) string {
	reply, err := s.route.Answers["/rabbitmq/"+path](s.gate.Gate, nil, form)
	if err != nil {
		reply = s.route.Deny(route.Fault{Status: 400, Err: err})
	}
	if reply.Status != 200 {
		return fmt.Sprint(reply)
	}
	return reply.Body
}

func (s *setup) connects(user, id string) bool {
	return s.ask("vhost", url.Values{"username": {user}, "vhost": {"/"}, "ip": {"10.0.0.1"}, "tags": {""}, "client_id": {id}}.Encode()) == "allow"
}

func (s *setup) may(user, permission, key string) bool {
	return s.ask("topic", url.Values{
		"username": {user}, "vhost": {"/"}, "resource": {"topic"}, "name": {"amq.topic"}, "permission": {permission},
		"tags": {""}, "routing_key": {key}, "variable_map.client_id": {"c"},
	}.Encode()) == "allow"
}

func TestForms(t *testing.T) {
	s := setup{policy: open}.open(t)
	const (
		marked   = "allow topicacl-unverified"
		ana      = "username=ana&vhost=%2F&tags=&"
		resource = ana + "client_id=c&resource="
		topic    = ana + "variable_map.client_id=c&variable_map.username=ana&resource=topic&"
	)
	for _, c := range []struct{ path, form, want string }{
		{"user", "username=ana&password=pw&vhost=%2F&client_id=c", marked},
		{"user", "username=ana", marked}, // by certificate
		{"user", "username=ana&password=%zz&client_id=c", marked},
		{"user", "username=ana&password=pw", "deny"},
		{"user", "", "deny"},

		{"vhost", ana + "ip=%3A%3A1&client_id=c&new_field=1", "allow"},
		{"vhost", ana + "ip=unknown&client_id=c", "allow"},
		{"vhost", "username=ana&vhost=%2F&tags=administrator&client_id=c", "allow"},
		{"vhost", "username=ana&vhost=%2F&tags=monitoring+topicacl-unverified&client_id=c", "deny"},
		{"vhost", "username=ana&vhost=other&client_id=c", "deny"},
		{"vhost", "username=ana&client_id=c", "deny"},
		{"vhost", "vhost=%2F&client_id=c", "deny"},
		{"vhost", ana + "ip=10.0.0.1", "deny"},
		{"vhost", ana + "client_id=c&username=bob", "deny"},
		{"vhost", ana + "client_id=%z", "deny"},
		{"vhost", `{"username":"ana","vhost":"/","client_id":"c"}`, "deny"},

		{"resource", resource + "exchange&name=amq.topic&permission=read", "allow"},
		{"resource", resource + "exchange&name=amq.topic&permission=write", "allow"},
		{"resource", resource + "exchange&name=amq.topic&permission=configure", "deny"},
		{"resource", resource + "exchange&name=amq.fanout&permission=write", "deny"},
		{"resource", resource + "exchange&name=amq.default&permission=write", "allow"},
		{"resource", resource + "exchange&name=amq.default&permission=read", "deny"},
		{"resource", resource + "queue&name=mqtt-subscription-cqos0&permission=configure", "allow"},
		{"resource", resource + "queue&name=mqtt-subscription-cqos1&permission=read", "allow"},
		{"resource", resource + "queue&name=mqtt-subscription-cqos1&permission=write", "allow"},
		{"resource", resource + "queue&name=mqtt-subscription-cqos1&permission=", "deny"},
		{"resource", resource + "queue&name=mqtt-subscription-cqos1qos1&permission=read", "deny"},
		{"resource", resource + "queue&name=mqtt-subscription-c2qos1&permission=read", "deny"},
		{"resource", resource + "queue&name=mqtt-will-c&permission=configure", "allow"},
		{"resource", resource + "queue&name=mqtt-will-c&permission=read", "allow"},
		{"resource", resource + "queue&name=mqtt-will-c&permission=write", "deny"},
		{"resource", resource + "queue&name=mqtt-will-c2&permission=read", "deny"},
		{"resource", resource + "queue&name=amq.topic&permission=read", "deny"},
		{"resource", ana + "resource=exchange&name=amq.default&permission=write", "deny"},
		{"resource", ana + "resource=queue&name=mqtt-subscription-qos0&permission=read", "deny"},

		{"topic", topic + "name=amq.topic&permission=write&routing_key=a.b", "allow"},
		{"topic", topic + "name=amq.topic&permission=read&routing_key=a.%2A", "allow"},
		{"topic", topic + "name=amq.topic&permission=configure&routing_key=a", "deny"},
		{"topic", topic + "name=logs&permission=write&routing_key=a", "deny"},
		{"topic", topic + "name=amq.topic&permission=write", "deny"},
		{"topic", topic + "name=amq.topic&permission=read&routing_key=", "deny"},
		{"topic", topic + "name=amq.topic&permission=write&routing_key=a%2Fb", "deny"},
		{"topic", topic + "name=amq.topic&permission=read&routing_key=%2B", "deny"},
		{"topic", topic + "name=amq.topic&permission=read&routing_key=%23.a", "deny"},
		{"topic", topic + "name=amq.topic&permission=read&routing_key=%24share.g.a", "deny"},
		{"topic", topic + "name=amq.topic&permission=write&routing_key=%FF", "deny"},
		{"topic", topic + "name=amq.topic&permission=write&routing_key=a&client_id=d", "deny"},
		{"topic", ana + "resource=topic&name=amq.topic&permission=write&routing_key=a", "deny"},
	} {
		assert.Equal(t, c.want, s.ask(c.path, c.form), "%s %s", c.path, c.form)
	}

	s = setup{policy: open, config: rabbitmq.Config{Exchange: "mqtt"}}.open(t)
	for name, want := range map[string]string{"mqtt": "allow", "amq.topic": "deny"} {
		assert.Equal(t, want, s.ask("resource", resource+"exchange&permission=read&name="+name))
		assert.Equal(t, want, s.ask("topic", topic+"permission=read&routing_key=a&name="+name))
	}
}

func TestInspection(t *testing.T) {
	const refused, warned, fine = "cannot be enforced", "allows less", ""
	for rule, want := range map[string]string{
		`Publish TO TOPIC "a/v1.2" DENY`:                                 refused,
		`Subscribe TO TOPIC "a/*" IF USER IS "x" THEN ALLOW ELSE DENY`:   refused,
		`SubscribeSys TO TOPIC "$SYS/a.b" DENY`:                          refused,
		`SubscribeFilter TO TOPIC "a.b/#" DENY`:                          refused,
		`Publish TO TOPIC "a/v1.2" IF USER IS "x" THEN ALLOW`:            warned,
		`Publish TO TOPIC "spBv1.0/#" DENY`:                              fine,
		`Publish TO TOPIC "spBv1.0/a.b" DENY`:                            refused,
		`Publish TO TOPIC "spBv1.0.1/#" DENY`:                            refused,
		`Publish TO TOPIC "a/spBv1.0" DENY`:                              refused,
		`Publish TO TOPIC "spBv1___0/#" DENY`:                            refused,
		`Publish TO TOPIC "a/+/b" DENY`:                                  fine,
		`PublishRetained TO TOPIC "a" DENY`:                              refused,
		`PublishRetained TO TOPIC "a" ALLOW`:                             fine,
		`Publish IF TOPIC POSITION 2 IS "v1.2" THEN DENY`:                refused,
		`Publish IF TOPIC POSITION 2 IS NOT USER + ".log" THEN ALLOW`:    refused,
		`Publish IF TOPIC POSITION 2 IS "v1.2" THEN ALLOW ELSE DENY`:     warned,
		`Publish IF NOT TOPIC POSITION 2 IS "v1.2" THEN DENY`:            warned,
		`Publish IF TOPIC POSITION 1 IS "spBv1.0" THEN DENY`:             fine,
		`Publish IF TOPIC POSITION 2 IS "spBv1.0" THEN DENY`:             refused,
		`SubscribeFilter IF FILTER IS "a/*" THEN DENY`:                   refused,
		`SubscribeFilter IF FILTER IS NOT "a.b" THEN DENY`:               warned,
		`Publish IF USER IS "a.b" OR USER MATCHES REGEX "a.*" THEN DENY`: fine,
		`Publish IF ADDRESS IN "10.0.0.0/8" THEN DENY`:                   warned,
		`Connect IF ADDRESS IN "192.0.2.0/24" THEN DENY`:                 fine,
	} {
		s := setup{policy: open + "DEFINE RULE R WITH PRIORITY 1 FOR " + rule}.open(t)
		assert.NotContains(t, s.log.String(), "RabbitMQ", "nothing is said until it asks")
		assert.Equal(t, want != refused, s.connects("ana", "c"), rule)
		if want == fine {
			assert.NotContains(t, s.log.String(), "RabbitMQ", rule)
		} else {
			assert.Regexp(t, `policy.lot:4:\d+: .*`+want, s.log.String(), rule)
		}
		if want == refused {
			assert.False(t, s.may("ana", "write", "x") || s.may("ana", "read", "x"), rule)
			assert.True(t, s.gate.Client(gate.Identity{User: "ana", ClientID: "c"}).Publish("x", false), "other brokers go on")
			s.config.Expected = true
			assert.ErrorContains(t, s.try(t), "rule R cannot be enforced", rule)
		}
	}
}

func TestARuleOnTheIDAloneTiesItToNoOne(t *testing.T) {
	for condition, ties := range map[string]bool{`CLIENTID IS NOT "x"`: false, `USER IS "a"`: false, `CLIENTID IS USER`: true, `CLIENTID IS ATTRIBUTE id`: true} {
		s := setup{policy: "DEFINE RULE R WITH PRIORITY 1 FOR Connect IF " + condition + " THEN ALLOW", config: rabbitmq.Config{Expected: true}}.open(t)
		assert.Equal(t, !ties, strings.Contains(s.log.String(), "no Connect rule ties client ids"), condition)
	}
}

func TestAnImpliedDenialCounts(t *testing.T) {
	s := setup{
		policy: open + `DEFINE RULE R WITH PRIORITY 1 FOR Publish TO TOPIC "a.b" IF USER IS "x" THEN ALLOW`,
		source: source.Config{MissingElse: decide.Opposite}, config: rabbitmq.Config{Expected: true},
	}
	assert.ErrorContains(t, s.try(t), "rule R cannot be enforced")
}

func TestNamesThatADenialWouldMiss(t *testing.T) {
	const users = `{"users": {"grouped": {"groups": ["a", "b.c"]}, "sited": {"attributes": {"site": "b.c"}},
		"plain": {"groups": ["a"], "tags": ["b.c"], "attributes": {"site": "a", "mail": "b.c"}}}}`
	clients := []string{"a.b/c", "*/c", "ana/c.d", "grouped/c", "sited/c", "plain/c"}
	for body, want := range map[string][]string{
		`IF USER IS TOPIC POSITION 2 THEN DENY`:                                   {"a.b/c", "*/c"},
		`IF USER HAS x THEN ALLOW ELSE IF CLIENTID IS TOPIC POSITION 2 THEN DENY`: {"ana/c.d"},
		`IF NOT (USER HAS x OR USER IN GROUP TOPIC POSITION 2) THEN ALLOW`:        {"grouped/c"},
		`IF TOPIC POSITION 2 IS CLIENTID + "-" + ATTRIBUTE site THEN DENY`:        {"ana/c.d", "sited/c"},
		`IF USER IS TOPIC POSITION 2 THEN ALLOW ELSE DENY`:                        nil,
		`IF USER IS NOT TOPIC POSITION 2 THEN DENY`:                               nil,
		`IF NOT USER IN GROUP TOPIC POSITION 2 THEN DENY`:                         nil,
	} {
		s := setup{policy: open + "DEFINE RULE R WITH PRIORITY 1 FOR Publish " + body, users: users}.open(t)
		var shutOut []string
		for _, client := range clients {
			if user, id, _ := strings.Cut(client, "/"); !s.connects(user, id) {
				shutOut = append(shutOut, client)
			}
		}
		assert.Equal(t, want, shutOut, body)
	}
}

func TestGuestMayBeAnonymous(t *testing.T) {
	s := setup{policy: open + `DEFINE RULE A WITH PRIORITY 1 FOR Publish TO TOPIC "a" IF USER IS "" THEN DENY
		DEFINE RULE B WITH PRIORITY 1 FOR Publish TO TOPIC "b" IF USER IS "guest" THEN DENY`}.open(t)
	for key, want := range map[string]bool{"a": false, "b": false, "c": true} {
		assert.Equal(t, want, s.may("guest", "write", key), key)
	}
}

func TestConnectRulesWithoutTheAddress(t *testing.T) {
	const near = `DEFINE RULE Write WITH PRIORITY 1 FOR Publish ALLOW
		DEFINE RULE Near WITH PRIORITY 5 FOR Connect IF ADDRESS IN "10.0.0.0/8" THEN ALLOW
		`
	for policy, want := range map[string]bool{
		near:               true,
		near + "ELSE DENY": true,
		near + `DEFINE RULE Rest WITH PRIORITY 6 FOR Connect DENY`:                             true,
		near + `DEFINE RULE Out WITH PRIORITY 5 FOR Connect IF USER IS "ana" THEN DENY`:        false,
		strings.Replace(near, `ADDRESS IN "10.0.0.0/8"`, `USER IS "bob"`, 1):                   false,
		open + `DEFINE RULE Far WITH PRIORITY 1 FOR Connect IF ADDRESS IN "::/0" THEN DENY`:    true,
		open + `DEFINE RULE Out WITH PRIORITY 1 FOR Connect IF USER STARTS WITH "a" THEN DENY`: false,
	} {
		s := setup{policy: policy}.open(t)
		assert.Equal(t, want, s.connects("ana", "c"), policy)
		assert.Equal(t, want, s.may("ana", "write", "a"), policy)
	}
}

// routes is how a topic exchange matches, with no rule about "$" or the place of a "#".
func routes(binding, key []string) bool {
	switch {
	case len(binding) == 0:
		return len(key) == 0
	case binding[0] == "#":
		return routes(binding[1:], key) || len(key) > 0 && routes(binding, key[1:])
	}
	return len(key) > 0 && (binding[0] == "*" || binding[0] == key[0]) && routes(binding[1:], key[1:])
}

func TestWhatIsRoutedMayBeReceived(t *testing.T) {
	words := []string{"a", "ana", "", "$x", "$y", "$SYS", "*", "#"}
	var keys [][]string
	for _, first := range words {
		keys = append(keys, []string{first})
		for _, second := range words {
			keys = append(keys, []string{first, second}, []string{first, second, "a"})
		}
	}
	random := rand.New(rand.NewPCG(1, 2))
	pick := func(from ...string) string { return from[random.IntN(len(from))] }
	deliveries, dollarsByWildcard := 0, 0
	for range 60 {
		policy := strings.Replace(open, "Subscribe", pick("Subscribe", `Subscribe TO TOPIC "#"`), 1)
		for i := range 3 {
			policy += fmt.Sprintf("DEFINE RULE R%d WITH PRIORITY %d FOR %s TO TOPIC %q %s\n", i, random.IntN(3),
				pick("Publish", "Subscribe"), pick("a", "+", "$x", "$SYS")+pick("", "/a", "/+", "/#", "/+/a"),
				pick("ALLOW", "DENY", "IF USER IS TOPIC POSITION 2 THEN ALLOW ELSE DENY"))
		}
		s := setup{policy: policy}.open(t)
		ana := s.gate.Client(gate.Identity{User: "ana", ClientID: "c"})
		published := slices.DeleteFunc(slices.Clone(keys), func(key []string) bool { return !s.may("bob", "write", strings.Join(key, ".")) })
		for _, binding := range keys {
			if !s.may("ana", "read", strings.Join(binding, ".")) {
				continue
			}
			for _, key := range published {
				if !routes(binding, key) {
					continue
				}
				require.True(t, ana.Quiet().Receive(strings.Join(key, "/")), "%q gets %q under\n%s", binding, key, policy)
				if deliveries++; strings.HasPrefix(key[0], "$") && binding[0] != key[0] {
					dollarsByWildcard++
				}
			}
		}
	}
	assert.Greater(t, deliveries, 1000)
	assert.Positive(t, dollarsByWildcard)
}

// Each policy denies the key, but the second does so only by its limits.
const (
	deniesKey = open + `DEFINE RULE R WITH PRIORITY 1 FOR Publish TO TOPIC "v1/2" DENY`
	disarmed  = open + `DEFINE RULE R WITH PRIORITY 1 FOR Publish TO TOPIC "v1.2" DENY`
)

func TestLimitsChangeWithThePolicy(t *testing.T) {
	s := setup{policy: deniesKey}.open(t)
	var done, allowed atomic.Bool
	var asking sync.WaitGroup
	asking.Go(func() {
		for !done.Load() && !allowed.Load() {
			allowed.Store(s.may("ana", "write", "v1.2"))
		}
	})
	for i := range 200 {
		write(t, s.source.Policy, []string{disarmed, deniesKey}[i%2])
		assert.NoError(t, s.gate.Reload())
	}
	done.Store(true)
	asking.Wait()
	assert.False(t, allowed.Load())

	write(t, s.source.Policy, disarmed+"\nDEFINE RULE R WITH PRIORITY 1 FOR Publish DENY")
	require.ErrorContains(t, s.gate.Reload(), "already defined")
	assert.True(t, s.may("ana", "write", "x"), "a load that fails leaves no limits behind")
}

func TestFleet(t *testing.T) {
	store := fleettest.Start(t)
	store.Push(t, deniesKey, "")
	strictConfig, laxConfig := store.Config(t, "strict"), store.Config(t, "lax")
	strict := setup{source: source.Config{Fleet: &strictConfig}, config: rabbitmq.Config{Expected: true}}.open(t)
	lax := setup{source: source.Config{Fleet: &laxConfig}}.open(t)
	eventually := func(holds func() bool) { require.Eventually(t, holds, mqtttest.Patience, time.Millisecond) }
	eventually(func() bool { return strict.connects("ana", "c") && lax.connects("ana", "c") })

	pushed := store.Push(t, disarmed, "")
	eventually(func() bool {
		refusing := strict.gate.Follower.Status()
		applying := lax.gate.Follower.Status()
		return applying.Revision == pushed && strings.Contains(fmt.Sprint(refusing.Err), ":4:13: rule R cannot be enforced")
	})
	assert.True(t, strict.may("ana", "write", "x"))
	assert.False(t, strict.may("ana", "write", "v1.2"))
	assert.False(t, lax.may("ana", "write", "x"))
	assert.Contains(t, lax.log.String(), ":4:13: rule R cannot be enforced")

	lax.gate.Close()
	store.Stop()
	lax = lax.open(t)
	assert.False(t, lax.may("ana", "write", "v1.2"))
	assert.Contains(t, lax.log.String(), "rule R cannot be enforced", "from the cache")
}

func TestFleetsSingleChanges(t *testing.T) {
	store := fleettest.Start(t)
	store.Push(t, open+`DEFINE RULE R WITH PRIORITY 1 FOR Publish IF USER IN GROUP TOPIC POSITION 2 THEN DENY`, `{"users": {"ana": {"groups": ["a"]}}}`)
	config := store.Config(t, "strict")
	s := setup{source: source.Config{Fleet: &config}, config: rabbitmq.Config{Expected: true}}.open(t)
	editor, err := fleet.NewEditor(t.Context(), config.Server, "")
	require.NoError(t, err)
	defer editor.Close()
	apply := func(build func(*fleet.Change)) error {
		c := fleet.Change{MinNodes: 1}
		build(&c)
		_, err := editor.Apply(t.Context(), &c)
		return err
	}
	require.NoError(t, apply(func(c *fleet.Change) { c.SetUser("ana", decide.User{Groups: []string{"b.c"}}) }))
	assert.False(t, s.connects("ana", "c"), "the denial would miss this group")
	require.NoError(t, apply(func(c *fleet.Change) { c.RemoveUser("ana") }))
	assert.True(t, s.connects("ana", "c"))

	require.NoError(t, apply(func(c *fleet.Change) {
		c.SetUser("ana", decide.User{Groups: []string{"b.c"}})
		c.PutRules("r", []byte(`DEFINE RULE R WITH PRIORITY 1 FOR Publish IF CLIENTID IS TOPIC POSITION 2 THEN DENY`))
	}))
	assert.True(t, s.connects("ana", "c"))
	assert.False(t, s.connects("ana", "c.d"))

	err = apply(func(c *fleet.Change) {
		c.PutRules("r", []byte(`DEFINE RULE R WITH PRIORITY 1 FOR Publish TO TOPIC "v1.2" DENY`))
	})
	require.ErrorContains(t, err, "rule R cannot be enforced")
	s.gate.Close()
	s = s.open(t)
	assert.False(t, s.connects("ana", "c.d"), "from the cache")
	require.NoError(t, apply(func(c *fleet.Change) { c.RemoveRule("R") }))
	assert.True(t, s.connects("ana", "c.d"))
}
