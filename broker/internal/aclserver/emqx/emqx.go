// Package emqx answers the HTTP authorizer of EMQX, and an HTTP authenticator that asks about CONNECT.
//
// EMQX takes any reply but a 200 with a verdict as no verdict, and may then allow.
package emqx

import (
	"net/http"
	"strings"

	"github.com/topicacl/topicacl/broker/internal/aclserver/route"
	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/gate"
	"github.com/topicacl/topicacl/internal/files/strictjson"
	"github.com/topicacl/topicacl/internal/files/textfile"
)

var (
	allow = route.JSON(`{"result":"allow"}`)
	pass  = route.JSON(`{"result":"ignore"}`)
	deny  = route.JSON(`{"result":"deny"}`)
)

// Route returns the route /emqx.
func Route() route.Route {
	return route.Route{
		Name:    "emqx",
		Answers: map[string]route.Answer{"/emqx": answer},
		Deny:    func(route.Fault) route.Reply { return deny },
		Abstain: &pass,
	}
}

// The actions. EMQX has no placeholder for the last, which its authenticator's template spells out.
const publish, subscribe, connect = "publish", "subscribe", "connect"

type question struct {
	who           gate.Identity
	action, topic string
	retain        bool
	hasMountpoint bool

	hasTags, hasGroups   bool
	certSubject, certPEM string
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
	if err := q.certify(g); err != nil {
		return deny, err
	}
	reply := deny
	err = route.WithClaims(g, q.gives, func() {
		switch c := g.Client(q.who); {
		case q.action == connect:
			if c.Connect() {
				reply = pass // "allow" would say that the password is right.
			}
		case q.allows(c, q.topic) && (!wrapped || q.allows(c, inner)):
			reply = allow
		}
	})
	if err != nil {
		return deny, err
	}
	return reply, nil
}

// gives reports whether the template has a key for the label, even if this client's is empty.
func (q *question) gives(kind, name string) (given bool) {
	if q.who.Claims != nil {
		_, given = q.who.Claims.Attributes[name]
	}
	return kind == "attribute" && (given || name == mountpoint && q.hasMountpoint) || kind == "tag" && q.hasTags || kind == "group" && q.hasGroups
}

func (q *question) allows(c *gate.Client, topic string) bool {
	if q.action == subscribe {
		if grantedInPassing(c, topic, (*decide.Client).Subscribe) {
			return c.Deny(gate.OpSubscribe, topic, needsPattern)
		}
		return c.Subscribe(topic)
	}
	if grantedInPassing(c, topic, (*decide.Client).Publish) {
		return c.Deny(gate.OpPublish, topic, needsPattern)
	}
	return c.Publish(topic, q.retain)
}

const mountpoint = "mountpoint"

// attributePrefix starts the key of an attribute. EMQX's template has no nested objects.
const attributePrefix = "attribute_"

// parse reads the operator's template as EMQX has filled it in. A slip in the template could
// disarm a DENY, so a key that is unknown or missing is an error.
func parse(body string) (question, error) {
	q := question{retain: true} // unless it is known not to be
	var hasUser, hasID, hasTopic bool
	r := strictjson.NewReader(body)
	r.Object(func(key string, offset int) {
		switch key {
		case "username":
			q.who.User, hasUser = value(r), true
		case "clientid":
			q.who.ClientID, hasID = value(r), true
		case "action":
			q.action = action(r)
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
		case mountpoint:
			q.hasMountpoint = true
			if text := value(r); text != "" {
				setAttribute(r, &q.who, key, text, offset)
			}
		case "tags":
			claimsOf(&q.who).Tags, q.hasTags = list(value(r)), true
		case "groups":
			claimsOf(&q.who).Groups, q.hasGroups = list(value(r)), true
		case "cert_subject":
			q.certSubject = certText(r)
		case "cert_pem":
			q.certPEM = certText(r)
		case "qos", "access", "peerport", "proto_name", "zone", "listener", "cert_common_name":
			r.Skip() // EMQX's other placeholders
		default:
			if name, ok := strings.CutPrefix(key, attributePrefix); ok && name != "" {
				setAttribute(r, &q.who, name, value(r), offset)
			} else {
				r.UnknownKey(offset, key, "username", "clientid", "action", "topic", "retain", "peerhost", "mountpoint",
					"tags", "groups", "cert_subject", attributePrefix+"NAME")
			}
		}
	})
	route.Require(r, "username", hasUser)
	route.Require(r, "clientid", hasID)
	route.Require(r, "action", q.action != "")
	route.Require(r, "topic", hasTopic || q.action == connect)
	if hasTopic && q.action == connect { // To an authorizer, "ignore" would be no verdict.
		r.Failf(0, "the action connect has no topic")
	}
	return q, route.Close(r)
}

func action(r *strictjson.Reader) string {
	at, action := r.Offset(), r.Text()
	if action != publish && action != subscribe && action != connect {
		r.Failf(at, "the action is %s; want publish or subscribe, or connect from an authenticator", textfile.Quote(action))
	}
	return action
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

// list splits the value of "tags" or "groups". A template has no arrays.
func list(text string) (names []string) {
	for name := range strings.SplitSeq(text, ",") {
		if name = strings.TrimSpace(name); name != "" {
			names = append(names, name)
		}
	}
	return names
}

func claimsOf(who *gate.Identity) *gate.Claims {
	if who.Claims == nil {
		who.Claims = &gate.Claims{Attributes: map[string]string{}}
	}
	return who.Claims
}

func setAttribute(r *strictjson.Reader, who *gate.Identity, name, text string, offset int) {
	if _, ok := claimsOf(who).Attributes[name]; ok {
		r.RepeatedKey(offset, name)
	}
	who.Claims.Attributes[name] = text
}
