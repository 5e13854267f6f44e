package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/url"
	"strings"

	"github.com/topicacl/topicacl/decide"
	generated "github.com/topicacl/topicacl/internal/workload"
)

// A dialect is how one broker asks one question, with the configuration of the docs.
type dialect struct {
	path, header string
	op           generated.Op
	body         func(user, id, topic string) string
	allow, deny  string // parts of the replies
}

const (
	jsonHeader = "content-type: application/json\r\n"
	emqxHeader = jsonHeader + "accept: application/json\r\ncache-control: no-cache\r\nconnection: keep-alive\r\nkeep-alive: timeout=30, max=1000\r\n"
	hookHeader = jsonHeader + "user-agent: hackney/4.7.2\r\nvernemq-hook: "
	emqxBody   = `{"username":%q,"topic":%[3]q,"retain":"false","peerhost":"10.0.4.7","clientid":%[2]q,"action":`
	hookBody   = `{"username":%q,"mountpoint":"","client_id":%q,`
)

func format(body string) func(user, id, topic string) string {
	return func(user, id, topic string) string { return fmt.Sprintf(body, user, id, topic) }
}

var dialects = []dialect{
	{"/emqx", emqxHeader, generated.Publish, format(emqxBody + `"publish"}`), `"allow"`, `"deny"`},
	{"/emqx", emqxHeader, generated.Subscribe, format(emqxBody + `"subscribe"}`), `"allow"`, `"deny"`},
	{"/vernemq", hookHeader + "auth_on_publish\r\n", generated.Publish, format(hookBody + `"qos":1,"topic":%q,"retain":false}`), `"ok"`, `"error"`},
	{"/vernemq", hookHeader + "auth_on_subscribe\r\n", generated.Subscribe, format(hookBody + `"topics":[{"topic":%q,"qos":1}]}`), `"ok"`, `"error"`},
	{"/rabbitmq/topic", "content-type: application/x-www-form-urlencoded\r\nte: \r\nconnection: keep-alive\r\n", generated.Publish, rabbitBody, "allow", "deny"},
	{"/v1/check", jsonHeader, generated.Publish, format(`{"op":"publish","user":%q,"client_id":%q,"topic":%q}`), `"allowed":true`, `"allowed":false`},
}

func rabbitBody(user, id, topic string) string {
	return fmt.Sprintf("username=%[1]s&vhost=%%2F&resource=topic&name=amq.topic&permission=write&tags=&routing_key=%[3]s"+
		"&variable_map.client_id=%[2]s&variable_map.username=%[1]s&variable_map.vhost=%%2F",
		user, id, url.QueryEscape(strings.ReplaceAll(topic, "/", ".")))
}

// traffic is aclbench's fleet, with its tags in a users file, and the engine's answers.
type traffic struct {
	policy, users []byte
	clients       []decide.Identity
	requests      []generated.Request
	allowed       []bool
}

func newTraffic(op generated.Op, rules, requests int) (*traffic, error) {
	w := generated.Spec{Kind: generated.Kinds[0], Rules: rules, Ops: []generated.Op{op}, Ring: requests, Seed: 1}.Generate()
	t := &traffic{policy: w.Files[0].Data, clients: w.Clients, requests: w.Rings[0].Requests}
	engine, users := decide.New(), map[string]map[string][]string{}
	for _, id := range w.Clients {
		users[id.User] = map[string][]string{"tags": id.Tags}
	}
	var err error
	t.users, err = json.Marshal(map[string]map[string]map[string][]string{"users": users})
	if err := errors.Join(err, engine.Load("policy", t.policy)); err != nil {
		return nil, err
	}
	for _, r := range t.requests {
		c := engine.Client(w.Clients[r.Client])
		ask := c.Publish
		if op == generated.Subscribe {
			ask = c.Subscribe
		}
		t.allowed = append(t.allowed, ask(r.Topic).Allowed())
	}
	return t, nil
}

func (t *traffic) allowedShare() (share float64) {
	for _, allowed := range t.allowed {
		if allowed {
			share += 1 / float64(len(t.allowed))
		}
	}
	return share
}

func (t *traffic) exchanges(d dialect, header string) []exchange {
	ring := make([]exchange, len(t.requests))
	verdicts := map[bool][]byte{true: []byte(d.allow), false: []byte(d.deny)}
	for i, r := range t.requests {
		id := t.clients[r.Client]
		ring[i] = exchange{httpRequest(d.path, d.header+header, d.body(id.User, id.ClientID, r.Topic)), verdicts[t.allowed[i]]}
	}
	return ring
}

func httpRequest(path, header, body string) []byte {
	return fmt.Appendf(nil, "POST %s HTTP/1.1\r\nhost: 127.0.0.1\r\n%scontent-length: %d\r\n\r\n%s", path, header, len(body), body)
}
