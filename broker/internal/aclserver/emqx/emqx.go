// Package emqx answers the HTTP authorizer of EMQX.
//
// EMQX takes any reply but a 200 with a verdict as no verdict, and may then allow.
package emqx

import (
	"net/http"
	"strings"

	"github.com/topicacl/topicacl/broker/internal/aclserver/route"
	"github.com/topicacl/topicacl/broker/internal/gate"
	"github.com/topicacl/topicacl/internal/files/strictjson"
	"github.com/topicacl/topicacl/internal/files/textfile"
)

var (
	allow = route.JSON(`{"result":"allow"}`)
	deny  = route.JSON(`{"result":"deny"}`)
)

// Route returns the route /emqx.
func Route() route.Route {
	return route.Route{
		Name:    "emqx",
		Answers: map[string]route.Answer{"/emqx": answer},
		Deny:    func(route.Fault) route.Reply { return deny },
	}
}

type question struct {
	who       gate.Identity
	subscribe bool
	topic     string
	retain    bool
}

func answer(g *gate.Gate, _ http.Header, body string) (route.Reply, error) {
	q, err := parse(body)
	if err != nil {
		return deny, err
	}
	inner, wrapped, err := unwrap(q.topic)
	if err != nil {
		return deny, err
	}
	if c := g.Visitor(q.who); q.allows(c, q.topic) && (!wrapped || q.allows(c, inner)) {
		return allow, nil
	}
	return deny, nil
}

func (q *question) allows(c *gate.Client, topic string) bool {
	if q.subscribe {
		return c.SubscribeWhole(topic)
	}
	return c.Publish(topic, q.retain)
}

// attributePrefix starts the key of an attribute. EMQX's template has no nested objects.
const attributePrefix = "attribute_"

// parse reads the operator's template as EMQX has filled it in. A slip in the template could
// disarm a DENY, so a key that is unknown or missing is an error.
func parse(body string) (question, error) {
	q := question{retain: true} // unless it is known not to be
	var hasUser, hasID, hasAction, hasTopic bool
	r := strictjson.NewReader(body)
	r.Object(func(key string, offset int) {
		switch key {
		case "username":
			q.who.User, hasUser = value(r), true
		case "clientid":
			q.who.ID, hasID = value(r), true
		case "action":
			q.subscribe, hasAction = isSubscribe(r), true
		case "topic":
			q.topic, hasTopic = r.RawText(), true
		case "retain":
			if r.IsText() {
				q.retain = r.Text() != "false"
			} else {
				q.retain = r.Null() || r.Bool()
			}
		case "peerhost":
			q.who.Address = value(r)
		case "mountpoint":
			setAttribute(r, &q.who, key, offset)
		case "qos", "access", "peerport", "proto_name", "zone", "listener", "cert_common_name", "cert_subject", "cert_pem":
			r.Skip() // EMQX's other placeholders
		default:
			if name, ok := strings.CutPrefix(key, attributePrefix); ok && name != "" {
				setAttribute(r, &q.who, name, offset)
			} else {
				r.UnknownKey(offset, key, "username", "clientid", "action", "topic", "retain", "peerhost", "mountpoint", attributePrefix+"NAME")
			}
		}
	})
	route.Require(r, "username", hasUser)
	route.Require(r, "clientid", hasID)
	route.Require(r, "action", hasAction)
	route.Require(r, "topic", hasTopic)
	return q, route.Close(r)
}

func isSubscribe(r *strictjson.Reader) bool {
	at, action := r.Offset(), r.Text()
	if action != "publish" && action != "subscribe" {
		r.Failf(at, "the action is %s; want publish or subscribe", textfile.Quote(action))
	}
	return action == "subscribe"
}

// value reads a fact about the client. EMQX sends a placeholder that it does not know as it
// is, which would give all clients one name.
func value(r *strictjson.Reader) string {
	if r.Null() {
		return ""
	}
	at, text := r.Offset(), r.Text()
	if strings.HasPrefix(text, "${") && strings.HasSuffix(text, "}") {
		r.Failf(at, "EMQX did not fill in the placeholder %s", textfile.Quote(text))
	}
	return text
}

func setAttribute(r *strictjson.Reader, who *gate.Identity, name string, offset int) {
	text := value(r)
	if text == "" {
		return
	}
	if who.Claims == nil {
		who.Claims = &gate.Claims{Attributes: map[string]string{}}
	}
	if _, ok := who.Claims.Attributes[name]; ok {
		r.RepeatedKey(offset, name)
	}
	who.Claims.Attributes[name] = text
}
