// Package request holds the questions and answers of "aclctl check --batch", one
// JSON object a line:
//
//	{"op":"subscribe","topic":"a/#","user":"ana","client_id":"gw-7","tags":["T"],"groups":["G"]}
//	{"allowed":false,"reason":"partial","rule":"NoSecrets","coverage":"partial"}
package request

import (
	"fmt"
	"strings"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/files/suggest"
	"github.com/topicacl/topicacl/internal/files/textfile"
)

// The operations on topics.
const (
	Publish   = "publish"
	Receive   = "receive"
	Subscribe = "subscribe"
)

// A Request is one question about one client.
type Request struct {
	Op       string   `json:"op"` // as ParseOp returns it
	Topic    string   `json:"topic,omitempty"`
	User     string   `json:"user,omitempty"`
	ClientID string   `json:"client_id,omitempty"`
	Tags     []string `json:"tags,omitempty"`
	Groups   []string `json:"groups,omitempty"`
}

// Ops returns the operations on topics, and then the scopes without topics.
func Ops() []string {
	ops := []string{Publish, Receive, Subscribe}
	for scope := dsl.Connect; ; scope++ {
		if _, ok := dsl.ParseScope(scope.String()); !ok {
			return ops
		}
		if !scope.HasTopics() {
			ops = append(ops, scope.String())
		}
	}
}

// ParseOp returns the spelling that [Ops] has for an operation.
func ParseOp(op string) (string, error) {
	for _, known := range []string{Publish, Receive, Subscribe} {
		if strings.EqualFold(op, known) {
			return known, nil
		}
	}
	if scope, ok := dsl.ParseScope(op); ok {
		if scope.HasTopics() {
			return "", fmt.Errorf("%s is not an operation; ask publish, receive or subscribe, and the topic picks the scope", scope)
		}
		return scope.String(), nil
	}
	hint := suggest.Hint(op, Ops()...)
	if hint == "" {
		hint = "; want publish, receive, subscribe or a scope such as Connect"
	}
	return "", fmt.Errorf("unknown operation %s%s", textfile.Quote(op), hint)
}

// HasTopic reports whether the operation is one on topics.
func (r Request) HasTopic() bool { return r.Op == Publish || r.Op == Receive || r.Op == Subscribe }

// Identity returns the client that the request is about.
func (r Request) Identity() decide.Identity {
	return decide.Identity{User: r.User, ClientID: r.ClientID, Tags: r.Tags, Groups: r.Groups}
}

// Ask puts the question to c. An unknown operation is denied.
func (r Request) Ask(c *decide.Client) decide.Decision {
	switch r.Op {
	case Publish:
		return c.Publish(r.Topic)
	case Receive:
		return c.Receive(r.Topic)
	case Subscribe:
		return c.Subscribe(r.Topic)
	}
	scope, _ := dsl.ParseScope(r.Op)
	return c.Can(scope)
}

// An Answer is a decision as it is printed.
type Answer struct {
	Allowed  bool   `json:"allowed"`
	Reason   string `json:"reason"`
	Rule     string `json:"rule"`
	Coverage string `json:"coverage,omitempty"` // for subscribe
	Error    string `json:"error,omitempty"`    // for a line that is not a request
}

// Answer returns the printed form of d, the decision on r.
func (r Request) Answer(d decide.Decision) Answer {
	a := Answer{Allowed: d.Allowed(), Reason: d.Reason().String(), Rule: d.Rule()}
	if r.Op == Subscribe {
		a.Coverage = d.Coverage().String()
	}
	return a
}
