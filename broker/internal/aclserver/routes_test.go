package aclserver

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/broker/internal/aclserver/check"
	"github.com/topicacl/topicacl/gate"
)

const policy = `
DEFINE RULE Banned WITH PRIORITY 1 FOR Connect IF USER IS "mallory" OR ATTRIBUTE mountpoint IS "closed/" THEN DENY ELSE ALLOW
DEFINE RULE Own WITH PRIORITY 10 FOR Publish TO TOPIC "own/+/#" IF USER IS TOPIC POSITION 2 THEN ALLOW
DEFINE RULE ById WITH PRIORITY 10 FOR Publish TO TOPIC "id/+" IF CLIENTID IS TOPIC POSITION 2 THEN ALLOW
DEFINE RULE Guest WITH PRIORITY 10 FOR Publish TO TOPIC "guest" IF USER IS "" THEN ALLOW
DEFINE RULE Site WITH PRIORITY 10 FOR Publish TO TOPIC "site/+" IF ATTRIBUTE site IS TOPIC POSITION 2 THEN ALLOW
DEFINE RULE Lan WITH PRIORITY 10 FOR Publish TO TOPIC "lan" IF ADDRESS IN "192.0.2.0/24" THEN DENY ELSE ALLOW
DEFINE RULE Live WITH PRIORITY 10 FOR PublishRetained TO TOPIC "own/+/live" DENY
DEFINE RULE Root WITH PRIORITY 100 FOR Publish IF USER IS "root" THEN ALLOW
DEFINE RULE Files WITH PRIORITY 10 FOR Publish TO TOPIC "$file/#" ALLOW
DEFINE RULE NoKeys WITH PRIORITY 1 FOR Publish TO TOPIC "keys/#" DENY
DEFINE RULE One WITH PRIORITY 10 FOR Subscribe TO TOPIC "one/+" ALLOW
DEFINE RULE News WITH PRIORITY 10 FOR Subscribe TO TOPIC "news/#" ALLOW
DEFINE RULE ReadAll WITH PRIORITY 100 FOR Subscribe IF USER IS "root" THEN ALLOW
DEFINE RULE Secret WITH PRIORITY 1 FOR Subscribe TO TOPIC "news/secret" DENY
DEFINE RULE Admin WITH PRIORITY 1 FOR RuleManagementCreation ALLOW
`

// Every route must give these answers, each in its own way.
var questions = []struct {
	user, action, topic string
	retain, allowed     bool
}{
	{"ana", "publish", "own/ana/x", false, true},
	{"ana", "publish", "own/bob/x", false, false},
	{"é𝄞", "publish", "own/é𝄞", false, true},
	{`bob","username":"ana`, "publish", "own/ana/x", false, false},
	{"ana", "publish", "id/c1", false, true},
	{"", "publish", "guest", false, true},
	{"", "publish", "own//x", false, false},
	{"ana", "publish", "guest", false, false},
	{"mallory", "publish", "own/mallory/x", false, false},
	{"mallory", "subscribe", "one/x", false, false},
	{"ana", "publish", "own/ana/live", false, true},
	{"ana", "publish", "own/ana/live", true, false},
	{"ana", "publish", "own/ana/x", true, true},
	{"ana", "publish", "lan", false, false}, // from an unknown address
	{"ana", "publish", "own/ana/#", false, false},
	{"root", "publish", "", false, false},
	{"root", "subscribe", "", false, false},
	{"root", "publish", "$share/g/x", false, false},
	{"ana", "publish", "$SYS/Coreflux/Command", false, false},
	{"ana", "publish", "$CONTROL/topicacl/v1", false, false},
	{"ana", "subscribe", "$SYS/Coreflux/Command/Output", false, false},
	{"ana", "subscribe", "one/+", false, true},
	{"ana", "subscribe", "one/#", false, false},
	{"ana", "subscribe", "news/+", false, false},
	{"ana", "subscribe", "news/sport/#", false, true},
	{"ana", "subscribe", "$share/g/one/+", false, true},
	{"ana", "subscribe", "$share/g/news/#", false, false},
}

func TestQuestions(t *testing.T) {
	t.Parallel()
	c := start(t, policy).dial()
	for _, q := range questions {
		emqx := fmt.Sprintf(`{"username":%q,"topic":%q,"retain":"%t","qos":"1","peerhost":"","clientid":"c1","action":%q}`, q.user, q.topic, q.retain, q.action)
		assert.Equal(t, map[bool]string{true: emqxAllow, false: emqxDeny}[q.allowed], c.ask(post("/emqx", emqx, jsonHeader)).verdict(), q)

		line := fmt.Sprintf(`{"op":%q,"user":%q,"client_id":"c1","topic":%q,"retain":%t}`, q.action, q.user, q.topic, q.retain)
		assert.Contains(t, c.ask(post("/v1/check", line)).verdict(), fmt.Sprintf(`{"allowed":%t`, q.allowed), q)

		user := fmt.Sprintf("%q", q.user)
		if q.user == "" {
			user = "null"
		}
		asked := fmt.Sprintf(`"qos":1,"topic":%q,"payload":"aGk=","retain":%t`, q.topic, q.retain)
		if q.action == "subscribe" {
			asked = fmt.Sprintf(`"topics":[{"topic":%q,"qos":1}]`, q.topic)
		}
		for suffix, properties := range map[string]string{"": "", "_m5": `,"properties":{"p_user_property":[{"key":"aw==","val":"dg=="}],"topic":"x"}`} {
			hook := `{"username":` + user + `,"mountpoint":"","client_id":"c1",` + asked + properties + "}"
			assert.Equal(t, map[bool]string{true: hookOK, false: hookDeny}[q.allowed],
				c.ask(post("/vernemq", hook, jsonHeader, "vernemq-hook: auth_on_"+q.action+suffix)).verdict(), hook)
		}
	}
}

func TestEMQXFields(t *testing.T) {
	t.Parallel()
	c := start(t, policy).dial()
	const ana, root = `"username":"ana","clientid":"c1","action":"publish",`, `"username":"root","clientid":"c1",`
	const reader, writer = root + `"action":"subscribe",`, root + `"action":"publish",`
	for fields, want := range map[string]string{
		ana + `"topic":"own\/an\u0061\/x"`:                         emqxAllow,
		ana + `"topic":"own/ana/live"`:                             emqxDeny,
		ana + `"topic":"own/ana/live","retain":""`:                 emqxDeny,
		ana + `"topic":"own/ana/live","retain":null`:               emqxDeny,
		ana + `"topic":"own/ana/live","retain":"${retain}"`:        emqxDeny,
		ana + `"topic":"own/ana/live","retain":true`:               emqxDeny,
		ana + `"topic":"own/ana/live","retain":false,"qos":0`:      emqxAllow,
		ana + `"topic":"lan","peerhost":"198.51.100.7"`:            emqxAllow,
		ana + `"topic":"lan","peerhost":"::ffff:192.0.2.7"`:        emqxDeny,
		ana + `"topic":"lan","peerhost":"undefined"`:               emqxDeny,
		ana + `"topic":"site/north","attribute_site":"north"`:      emqxAllow,
		ana + `"topic":"site/north","attribute_site":"south"`:      emqxDeny,
		ana + `"topic":"own/ana/x","mountpoint":"open/"`:           emqxAllow,
		ana + `"topic":"own/ana/x","mountpoint":"closed/"`:         emqxDeny,
		ana + `"topic":"own/ana/x","access":"2","proto_name":"mq"`: emqxAllow,
		ana + `"topic":"$delayed/5/own/ana/x"`:                     emqxDeny,

		root + `"action":"connect"`:                        `{"result":"ignore"}`,
		root + `"action":"connect","mountpoint":"closed/"`: emqxDeny,
		root + `"action":"connect","topic":"a"`:            emqxDeny,

		writer + `"topic":"$LINK/cluster/msg/x"`: emqxDeny,
		reader + `"topic":"$LINK/#"`:             emqxDeny,
		writer + `"topic":"$file-async/1/init"`:  emqxDeny,
		writer + `"topic":"$file/1/init"`:        emqxAllow,

		writer + `"topic":"$delayed/5/x"`:            emqxAllow,
		writer + `"topic":"$delayed/5/keys/x"`:       emqxDeny,
		reader + `"topic":"$other/news/#"`:           emqxAllow,
		reader + `"topic":"$q/one/#"`:                emqxAllow,
		reader + `"topic":"$q/news/#"`:               emqxDeny,
		reader + `"topic":"$q/$SYS/#"`:               emqxDeny,
		reader + `"topic":"$s/earliest/one/#"`:       emqxAllow,
		reader + `"topic":"$s/earliest/news/#"`:      emqxDeny,
		reader + `"topic":"$s/earliest"`:             emqxDeny,
		reader + `"topic":"$exclusive/news/secret"`:  emqxDeny,
		reader + `"topic":"$share/g/$q/news/secret"`: emqxDeny,
		reader + `"topic":"$q/$queue/name"`:          emqxDeny,
		reader + `"topic":"$queue/name"`:             emqxDeny,
		reader + `"topic":"$stream/name/one/x"`:      emqxDeny,
	} {
		assert.Equal(t, want, c.ask(post("/emqx", "{"+fields+"}")).verdict(), fields)
	}
}

// Each edit spoils a request that would be allowed.
func TestMalformedBodies(t *testing.T) {
	t.Parallel()
	s := start(t, allowAll).server
	type edit struct{ old, new, want string }
	both := []edit{
		{`"username":"ana",`, ``, `the key "username" is missing`},
		{`"username"`, `"Username"`, `sername"`},
		{`"ana"`, `"ana","username":"bob"`, `the key "username" is repeated`},
		{`"ana"`, `"ana","user\u006eame":"bob"`, `the key "username" is repeated`},
		{`"ana"`, "\"an\xff\"", "not UTF-8"},
		{`"ana"`, `"an\ud800"`, "half of a surrogate pair"},
		{`"ana"`, `["ana"]`, "expected a string"},
		{`"topic":"a/b",`, ``, `the key "topic" is missing`},
		{`"a/b"`, `null`, "expected a string"},
		{`}`, `}{}`, "expected nothing after"},
		{`}`, ``, "the end of the text"},
	}
	for _, c := range []struct {
		name, body string
		edits      []edit
	}{
		{"emqx", emqxPublish, []edit{
			{`"clientid":"c1",`, ``, `the key "clientid" is missing`},
			{`"action":"publish",`, ``, `the key "action" is missing`},
			{`"publish"`, `"all"`, "want publish or subscribe"},
			{`"ana"`, `"${usernme}"`, "did not fill in"},
			{`"retain"`, `"peerhots"`, "did you mean peerhost?"},
			{`"retain"`, `"attribute_"`, "unknown key"},
			{`}`, `,"mountpoint":"a","attribute_mountpoint":"b"}`, "repeated"},
		}},
		{"vernemq", hookPublish, []edit{
			{`"client_id":"c1",`, ``, `the key "client_id" is missing`},
			{`"ana"`, `"an\ufffd"`, "U+FFFD"},
			{`"a/b"`, "\"a/\ufffd\"", "U+FFFD"},
			{`false`, `"false"`, "expected true or false"},
		}},
	} {
		answer := s.routes[c.name].Answers["/"+c.name]
		header := http.Header{"Vernemq-Hook": {"auth_on_publish"}}
		reply, err := answer(s.gate.Gate, header, c.body)
		require.NoError(t, err)
		require.Contains(t, []string{emqxAllow, hookOK}, reply.Body)
		for _, e := range append(c.edits, both...) {
			_, err := answer(s.gate.Gate, header, strings.Replace(c.body, e.old, e.new, 1))
			assert.ErrorContains(t, err, e.want, "%s: %v", c.name, e)
		}
		for _, topic := range []string{"a\xff", `a\udc00`, `a\u0000`} {
			reply, _ := answer(s.gate.Gate, header, strings.Replace(c.body, "a/b", topic, 1))
			assert.Contains(t, []string{emqxDeny, hookDeny}, reply.Body, "%s: %q", c.name, topic)
		}
	}
}

// An operator who tries a route with "curl -d" must see the policy's answer.
func TestJSONUnderAnyContentType(t *testing.T) {
	t.Parallel()
	c := start(t, allowAll).dial()
	const curl = "Content-Type: application/x-www-form-urlencoded"
	assert.Equal(t, emqxAllow, c.ask(post("/emqx", emqxPublish, curl)).verdict())
	assert.Equal(t, hookOK, c.ask(post("/vernemq", hookPublish, curl, publishHook)).verdict())
}

func TestRabbitMQMayAskByGET(t *testing.T) {
	t.Parallel()
	const ana = "username=ana&vhost=%2F&tags=&client_id=c1&"
	const publish = "/rabbitmq/topic?" + ana + "resource=topic&name=amq.topic&permission=write&routing_key="
	r := start(t, allowAll+`DEFINE RULE NoKeys WITH PRIORITY 1 FOR Publish TO TOPIC "keys/#" DENY`)
	c := r.dial()
	for request, want := range map[string]string{
		get("/rabbitmq/user?" + ana + "password=hunter2"):                                      "allow topicacl-unverified",
		get("/rabbitmq/user?password=hunter2"):                                                 "deny",
		get("/rabbitmq/users?" + ana + "password=hunter2"):                                     "deny",
		get("/rabbitmq/vhost?" + ana + "ip=127.0.0.1"):                                         "allow",
		get("/rabbitmq/resource?" + ana + "resource=exchange&name=amq.topic&permission=write"): "allow",
		get(publish + "a.b"):                       "allow",
		get(publish + "keys.b"):                    "deny",
		get("/rabbitmq/topic"):                     "deny",
		post(publish+"a.b", ""):                    "deny",
		message(http.MethodPut, publish+"a.b", ""): "deny",
		message(http.MethodGet, publish+"a.b", "", "Accept-Language: en"): "deny",
	} {
		reply := c.ask(request)
		assert.Equal(t, http.StatusOK, reply.status, request)
		assert.Equal(t, want, reply.body, request)
	}
	assert.NotContains(t, r.log.String(), "hunter2")
}

func TestVerneMQNeverVouchesForAPassword(t *testing.T) {
	t.Parallel()
	r := start(t, `DEFINE RULE Lan WITH PRIORITY 1 FOR Connect IF ADDRESS IN "192.0.2.0/24" AND ATTRIBUTE mountpoint IS "" THEN ALLOW`)
	c := r.dial()
	const register = `{"peer_addr":"192.0.2.7","peer_port":50000,"mountpoint":"","client_id":"c1","username":"ana","password":"hunter2",` +
		`"clean_session":true,"listener_addr":"127.0.0.1","listener_port":1883,"listener_type":"mqtt"}`
	for _, hook := range []string{"vernemq-hook: auth_on_register", "vernemq-hook: auth_on_register_m5"} {
		assert.Equal(t, hookNext, c.ask(post("/vernemq", register, hook)).verdict())
		for old, changed := range map[string]string{"192.0.2.7": "198.51.100.7", `"mountpoint":""`: `"mountpoint":"other"`, `"hunter2"`: "\"hunter2\t\""} {
			assert.Equal(t, hookDeny, c.ask(post("/vernemq", strings.Replace(register, old, changed, 1), hook)).verdict(), changed)
		}
	}
	assert.NotContains(t, r.log.String(), "hunter2")

	c = start(t, allowAll).dial()
	for _, hook := range []string{"X-None: 1", "vernemq-hook: on_auth_m5", "vernemq-hook: on_deliver", publishHook + "\r\n" + publishHook} {
		assert.Equal(t, hookDeny, c.ask(post("/vernemq", hookPublish, hook)).verdict(), hook)
	}
	assert.Equal(t, hookNext, c.ask(post("/vernemq", hookPublish, "vernemq-hook: auth_on_register")).verdict())
}

func subscription(topics string) string {
	return `{"username":"ana","mountpoint":"","client_id":"c1","topics":[` + topics + `]}`
}

func TestVerneMQRefusesSingleFilters(t *testing.T) {
	t.Parallel()
	c := start(t, policy).dial()
	const v3, v5 = "vernemq-hook: auth_on_subscribe", "vernemq-hook: auth_on_subscribe_m5"
	assert.JSONEq(t, `{"result":"ok","topics":[{"topic":"news/#","qos":128},{"topic":"$share/g/one/\"<","qos":2},{"topic":"one/x","qos":0}]}`,
		c.ask(post("/vernemq", subscription(`{"topic":"news/#","qos":1},{"topic":"$share/g/one/\"<","qos":2},{"topic":"one/x","qos":0}`), v3)).verdict())

	const options = `{"topic":"one/x","qos":1,"no_local":true,"rap":true,"retain_handling":"dont_send"}`
	assert.JSONEq(t, `{"result":"ok","modifiers":{"topics":[`+options+`,{"topic":"#","qos":128,"retain_handling":"send_retain"}]}}`,
		c.ask(post("/vernemq", subscription(options+`,{"topic":"#","qos":0,"no_local":false,"rap":false,"retain_handling":"send_retain"}`), v5)).verdict())

	for _, topics := range []string{``, `{"topic":"one/x"}`, `{"qos":1}`, `{"topic":"one/x","qos":135}`, `{"topic":"#","qos":0},{"topic":"+","qos":0}`} {
		assert.Equal(t, hookDeny, c.ask(post("/vernemq", subscription(topics), v3)).verdict(), topics)
	}
}

func TestVerneMQPayloadOfAnySize(t *testing.T) {
	t.Parallel()
	c := start(t, policy).dial()
	payload := strings.Repeat("QUJD", maxBody/4+1)
	publish := func(user, topic string) string {
		return `{"username":"` + user + `","client_id":"c1","payload":"` + payload + `","topic":"` + topic + `","retain":false}`
	}
	assert.Equal(t, hookOK, c.ask(post("/vernemq", publish("ana", "own/ana/x"), publishHook)).verdict())
	assert.Equal(t, hookOK, c.ask(chunked("/vernemq", publish("ana", "own/ana/x"), publishHook)).verdict())
	assert.Equal(t, hookDeny, c.ask(post("/vernemq", publish("ana", "own/bob/x"), publishHook)).verdict())
	assert.Equal(t, hookDeny, c.ask(post("/vernemq", publish(payload, "id/c1"), publishHook)).verdict())
	assert.Equal(t, hookDeny, c.ask(post("/vernemq", publish("ana", "own/ana/x")+strings.Repeat(" ", maxBody), publishHook)).verdict())
}

func TestVerneMQPacketOfCostlyFiltersIsCutShort(t *testing.T) {
	t.Parallel()
	var rules strings.Builder
	for i := range 2000 {
		fmt.Fprintf(&rules, "DEFINE RULE D%d WITH PRIORITY 1 FOR Subscribe TO TOPIC \"d/%[1]d/#\" IF ATTRIBUTE a IS USER + \"%[1]d\" THEN DENY\n", i)
	}
	r := start(t, allowAll+rules.String())
	c, hook := r.dial(), "vernemq-hook: auth_on_subscribe"
	const filter = `{"topic":"d/#","qos":0}`
	reply := c.ask(post("/vernemq", subscription(strings.Repeat(filter+",", 20_000)+filter), hook)).verdict()
	assert.True(t, strings.HasPrefix(reply, `{"result":"ok","topics":[`+filter))
	assert.Contains(t, reply, `"qos":128`)
	assert.Contains(t, r.log.String(), "reason=too-costly")
	assert.Equal(t, hookOK, c.ask(post("/vernemq", subscription(filter), hook)).verdict())
}

func TestCheckSaysWhenItDidNotAsk(t *testing.T) {
	t.Parallel()
	r := start(t, `DEFINE RULE R WITH PRIORITY 1 FOR Connect IF USER MATCHES REGEX "^a{1,500}$" THEN ALLOW`)
	reply := r.dial().ask(post("/v1/check", `{"op":"Connect","user":"a","client_id":"`+strings.Repeat("c", 60_000)+`"}`))
	assert.JSONEq(t, `{"allowed":false,"reason":"invalid","rule":"",
		"error":"the user name and client id are too long for the policy's regular expressions"}`, reply.verdict())
	assert.Contains(t, r.log.String(), "reason=too-costly")
}

func TestCheckAsksWhetherTheClientMayConnect(t *testing.T) {
	t.Parallel()
	c := start(t, policy).dial()
	for _, asked := range []string{`"Connect"`, `"receive","topic":"one/x"`, `"subscribe","topic":"one/x"`, `"RuleManagementCreation"`} {
		assert.Contains(t, c.ask(post("/v1/check", `{"user":"ana","op":`+asked+"}")).verdict(), `"allowed":true`)
		assert.Contains(t, c.ask(post("/v1/check", `{"user":"mallory","op":`+asked+"}")).verdict(), `"allowed":false,"reason":"rule","rule":"Banned"`)
	}
	assert.JSONEq(t, `{"allowed":true,"reason":"default","rule":""}`, start(t, allowAll).dial().ask(post("/v1/check", `{"op":"Connect"}`)).verdict())
}

func TestCheckTakesAnObjectOnSeveralLines(t *testing.T) {
	t.Parallel()
	reply := start(t, allowAll).dial().ask(post("/v1/check", "{\n  \"op\": \"publish\",\n  \"topic\": \"a\"\n}\n"))
	assert.JSONEq(t, `{"allowed":true,"reason":"rule","rule":"P"}`, reply.verdict())
}

func TestCheck(t *testing.T) {
	t.Parallel()
	r := start(t, policy)
	c := r.dial()
	reply := c.ask(post("/v1/check", "\ufeff"+`{"op":"subscribe","topic":"news/#"}`+"\r\n\n"+`{"op":"publish","User":"<a>"}
{"op":"publish","topic":"site/north","attributes":{"site":"north"}}
{"op":"publish","topic":"own/mallory/live","user":"mallory"}
{"op":"publish","topic":"own/ana/live","user":"ana","retain":true}
{"op":"publish","topic":"lan","address":"198.51.100.7"}
{"op":"receive","topic":"one/x"}
{"op":"Connect","user":"mallory"}
{"op":"ShellCommand"}`))
	assert.Equal(t, http.StatusOK, reply.status)
	assert.Equal(t, "application/x-ndjson", reply.header.Get("Content-Type"))
	want := `{"allowed":false,"reason":"partial","rule":"Secret","coverage":"partial"}
{"allowed":false,"reason":"invalid","rule":"","error":"line 3, column 17: unknown key \"User\"; did you mean user?"}
{"allowed":true,"reason":"rule","rule":"Site"}
{"allowed":false,"reason":"rule","rule":"Banned"}
{"allowed":false,"reason":"rule","rule":"Live"}
{"allowed":true,"reason":"rule","rule":"Lan"}
{"allowed":true,"reason":"rule","rule":"One"}
{"allowed":false,"reason":"rule","rule":"Banned"}
{"allowed":false,"reason":"default","rule":""}
`
	assert.Equal(t, want, reply.body)
	counts := r.server.gate.Counts().Operations
	assert.Equal(t, []gate.Tally{{Allowed: 2, Denied: 2}, {Denied: 1}, {Allowed: 1}, {Denied: 1}},
		[]gate.Tally{counts["publish"], counts["subscribe"], counts["receive"], counts["connect"]})

	const line = `{"op":"Connect"}` + "\n"
	assert.JSONEq(t, `{"allowed":true,"reason":"rule","rule":"Banned"}`, c.ask(post("/v1/check", line)).verdict())
	assert.Equal(t, http.StatusBadRequest, c.ask(post("/v1/check", " \n")).status)
	assert.Equal(t, http.StatusOK, c.ask(post("/v1/check", line+strings.Repeat("\n", 9_999))).status)
	assert.Equal(t, http.StatusBadRequest, c.ask(post("/v1/check", line+strings.Repeat("\n", 10_000))).status)
	assert.Contains(t, c.ask(post("/v1/check", "\xff\xfe{\x00")).body, "UTF-16")

	late, err := check.Route(0).Answers["/v1/check"](r.server.gate.Gate, nil, line+line)
	require.NoError(t, err)
	assert.Regexp(t, `^\{"allowed":true.*\n\{"allowed":false.*took too long.*\n$`, late.Body)
}
