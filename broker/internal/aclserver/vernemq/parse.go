package vernemq

import (
	"strings"

	"github.com/topicacl/topicacl/broker/internal/aclserver/route"
	"github.com/topicacl/topicacl/gate"
	"github.com/topicacl/topicacl/internal/files/strictjson"
)

type question struct {
	who     gate.Identity
	topic   string
	retain  bool
	filters []filter

	hasMountpoint bool
}

// A filter is one entry of a SUBSCRIBE. VerneMQ subscribes to what the reply lists, so the
// options of MQTT 5 must go back as they came.
type filter struct {
	Topic             string `json:"topic"`
	QoS               int    `json:"qos"`
	NoLocal           bool   `json:"no_local,omitempty"`
	RetainAsPublished bool   `json:"rap,omitempty"`
	RetainHandling    string `json:"retain_handling,omitempty"`
}

// parse passes over the keys that it does not know, which VerneMQ's releases add to.
func parse(hook, body string) (question, error) {
	q := question{retain: true} // unless it is known not to be
	var hasUser, hasID, hasTopic bool
	r := strictjson.NewReader(body)
	r.Object(func(key string, _ int) {
		switch key {
		case "username":
			q.who.User, hasUser = optionalText(r), true
		case "client_id":
			q.who.ClientID, hasID = text(r), true
		case "peer_addr":
			q.who.Address = optionalText(r)
		case "mountpoint":
			q.hasMountpoint = true
			if mountpoint := text(r); mountpoint != "" {
				q.who.Claims = &gate.Claims{Attributes: map[string]string{key: mountpoint}}
			}
		case "topic":
			q.topic, hasTopic = text(r), true
		case "retain":
			q.retain = r.Bool()
		case "topics":
			r.List(func() { q.filters = append(q.filters, parseFilter(r)) })
		default:
			r.Skip()
		}
	})
	route.Require(r, "username", hasUser)
	route.Require(r, "client_id", hasID)
	route.Require(r, "topic", hasTopic || hook != onPublish)
	route.Require(r, "topics", q.filters != nil || hook != onSubscribe)
	return q, route.Close(r)
}

func parseFilter(r *strictjson.Reader) (f filter) {
	var hasTopic, hasQoS bool
	r.Object(func(key string, offset int) {
		switch key {
		case "topic":
			f.Topic, hasTopic = text(r), true
		case "qos":
			if f.QoS, hasQoS = r.Int(), true; f.QoS < 0 || f.QoS > 2 {
				r.Failf(offset, "the QoS is not 0, 1 or 2")
			}
		case "no_local":
			f.NoLocal = r.Bool()
		case "rap":
			f.RetainAsPublished = r.Bool()
		case "retain_handling":
			f.RetainHandling = r.Text()
		default:
			r.Skip()
		}
	})
	route.Require(r, "topic", hasTopic)
	route.Require(r, "qos", hasQoS)
	return f
}

func optionalText(r *strictjson.Reader) string {
	if r.Null() {
		return ""
	}
	return text(r)
}

// text reads a name or a topic. VerneMQ's encoder writes U+FFFD for whatever it cannot
// spell, so a text with that stands for many.
func text(r *strictjson.Reader) string {
	at, s := r.Offset(), r.Text()
	if strings.Contains(s, "\ufffd") {
		r.Failf(at, "a name or topic holds U+FFFD, which VerneMQ sends for broken text")
	}
	return s
}
