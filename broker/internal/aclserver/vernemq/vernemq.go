// Package vernemq answers the webhooks with which VerneMQ asks for authorization.
package vernemq

import (
	"encoding/json"
	"fmt"
	"net/http"
	"strings"

	"github.com/topicacl/topicacl/broker/internal/aclserver/route"
	"github.com/topicacl/topicacl/gate"
	"github.com/topicacl/topicacl/internal/files/textfile"
)

// HookHeader names the hook in each of VerneMQ's requests.
const HookHeader = "Vernemq-Hook"

var (
	allow = route.JSON(`{"result":"ok"}`)
	pass  = route.JSON(`{"result":"next"}`)
	deny  = route.JSON(`{"result":{"error":"not_allowed"}}`)
)

// Route returns the route /vernemq.
func Route() route.Route {
	return route.Route{
		Name:    "vernemq",
		Answers: map[string]route.Answer{"/vernemq": answer},
		Deny:    func(route.Fault) route.Reply { return deny },
		Abstain: &pass,
		Shrink:  dropLongStrings,
	}
}

// The hooks, less the "_m5" of those for MQTT 5.
const (
	onRegister  = "auth_on_register"
	onPublish   = "auth_on_publish"
	onSubscribe = "auth_on_subscribe"
)

func answer(g *gate.Gate, header http.Header, body string) (route.Reply, error) {
	name := strings.Join(header[HookHeader], ", ")
	hook, mqtt5 := strings.CutSuffix(name, "_m5")
	if hook != onRegister && hook != onPublish && hook != onSubscribe {
		return deny, fmt.Errorf("the header vernemq-hook is %s; want %s, %s or %s, with or without _m5",
			textfile.Quote(name), onRegister, onPublish, onSubscribe)
	}
	q, err := parse(hook, body)
	if err != nil {
		return deny, err
	}
	var reply route.Reply
	if err := route.WithClaims(g, q.gives, func() { reply, err = q.judge(g.Client(q.who), hook, mqtt5) }); err != nil {
		return deny, err
	}
	return reply, err
}

func (q *question) gives(kind, name string) bool {
	return q.hasMountpoint && kind == "attribute" && name == "mountpoint"
}

func (q *question) judge(c *gate.Client, hook string, mqtt5 bool) (route.Reply, error) {
	switch {
	case hook == onSubscribe:
		return subscribe(c, q.filters, mqtt5)
	case hook == onPublish && c.Publish(q.topic, q.retain):
		return allow, nil
	case hook == onRegister && c.Connect():
		return pass, nil // "ok" would say that the password is right.
	}
	return deny, nil
}

// refusedQoS refuses one filter, in MQTT 5 too. VerneMQ before 2.2 takes any other number
// for a QoS, MQTT 5's own 135 included, and subscribes the client.
const refusedQoS = 128

// subscribe judges all the filters with one client, whose allowance bounds their cost.
func subscribe(c *gate.Client, filters []filter, mqtt5 bool) (route.Reply, error) {
	refused := 0
	for i := range filters {
		if !c.Subscribe(filters[i].Topic) {
			filters[i].QoS = refusedQoS
			refused++
		}
	}
	switch refused {
	case len(filters):
		return deny, nil
	case 0:
		return allow, nil // A list would cost the subscriptions their identifier.
	}
	list, err := json.Marshal(filters)
	if mqtt5 {
		return route.JSON(`{"result":"ok","modifiers":{"topics":` + string(list) + `}}`), err
	}
	return route.JSON(`{"result":"ok","topics":` + string(list) + `}`), err
}
