package main

import (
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

// exchanges returns the requests of w in this dialect, each with the engine's verdict, and how many it allows.
func (d dialect) exchanges(w *generated.Workload, engine *decide.Engine) (ring []exchange, allowed int) {
	allow, deny := []byte(d.allow), []byte(d.deny)
	for _, r := range w.Ring.Requests {
		id, ask, verdict := w.Clients[r.Client], (*decide.Client).Publish, deny
		if d.op == generated.Subscribe {
			ask = (*decide.Client).Subscribe
		}
		if ask(engine.SmallClient(id), r.Topic).Allowed() {
			verdict, allowed = allow, allowed+1
		}
		ring = append(ring, exchange{httpRequest(d.path, d.header, d.body(id.User, id.ClientID, r.Topic)), verdict})
	}
	return ring, allowed
}

func httpRequest(path, header, body string) []byte {
	return fmt.Appendf(nil, "POST %s HTTP/1.1\r\nhost: 127.0.0.1\r\n%scontent-length: %d\r\n\r\n%s", path, header, len(body), body)
}
