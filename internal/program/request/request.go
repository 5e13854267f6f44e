// Package request holds the questions and answers of "aclctl check --batch", one
// JSON object a line:
//
//	{"op":"subscribe","topic":"a/#","user":"ana","client_id":"gw-7","tags":["T"],"groups":["G"]}
//	{"allowed":false,"reason":"partial","rule":"NoSecrets","coverage":"partial"}
package request

import (
	"errors"
	"fmt"
	"net/netip"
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

// A Request is one question about one client. Tags, Groups and Attributes are nil if it does not
// give them, and empty if it says that there are none.
type Request struct {
	Op         string            `json:"op"` // as ParseOp returns it
	Topic      string            `json:"topic,omitempty"`
	User       string            `json:"user,omitempty"`
	ClientID   string            `json:"client_id,omitempty"`
	Tags       []string          `json:"tags,omitempty"`
	Groups     []string          `json:"groups,omitempty"`
	Attributes map[string]string `json:"attributes,omitempty"`
	Address    string            `json:"address,omitempty"` // as ParseAddress returns it, or "" if it is unknown
	Retain     bool              `json:"retain,omitempty"`  // only with Publish

	// These say that the name or the id is given as "", and is not just left out.
	EmptyUser     bool `json:"-"`
	EmptyClientID bool `json:"-"`
}

// The faults of a request, however it is written.
var (
	ErrRetain   = errors.New("retain goes only with publish")
	ErrEmptyKey = errors.New("the attribute's key is empty")
)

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
		switch {
		case scope == dsl.PublishRetained:
			return "", fmt.Errorf("%s is not an operation; ask publish, with retain", scope)
		case scope == dsl.SubscribeFilter:
			return "", fmt.Errorf("%s is not an operation; ask subscribe, which applies it", scope)
		case scope.HasTopics():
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

// ParseAddress returns the canonical spelling of a client's IP address.
func ParseAddress(text string) (string, error) {
	addr, err := netip.ParseAddr(text)
	if err == nil {
		return addr.String(), nil
	}
	hint := ", such as 10.1.2.3 or fd00::7"
	if text == "" {
		hint = "; leave it out if it is unknown"
	} else if _, err := netip.ParseAddrPort(text); err == nil {
		hint = "; leave out the port"
	} else if _, err := netip.ParsePrefix(text); err == nil {
		hint = "; a client has one address, not a prefix"
	}
	return "", fmt.Errorf("%s is not an IP address%s", textfile.Quote(text), hint)
}

// HasTopic reports whether the operation is one on topics.
func (r Request) HasTopic() bool { return r.Op == Publish || r.Op == Receive || r.Op == Subscribe }

// Identity returns the client that the request is about.
func (r Request) Identity() decide.Identity {
	id := decide.Identity{User: r.User, ClientID: r.ClientID, Tags: r.Tags, Groups: r.Groups, Attributes: r.Attributes}
	if r.Address != "" {
		id.Address, _ = netip.ParseAddr(r.Address) // or else it is unknown, which counts against the client
	}
	return id
}

// By returns the same question about another client.
func (r Request) By(id decide.Identity) Request {
	r.User, r.ClientID, r.Tags, r.Groups, r.Attributes, r.Address = id.User, id.ClientID, id.Tags, id.Groups, id.Attributes, ""
	if id.Address.IsValid() {
		r.Address = id.Address.String()
	}
	return r
}

// Ask puts the question to c. An unknown operation is denied.
func (r Request) Ask(c *decide.Client) decide.Decision {
	switch r.Op {
	case Publish:
		if r.Retain {
			return c.PublishRetained(r.Topic)
		}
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

// Refusal returns the answer to what could not be asked.
func Refusal(err error) Answer {
	return Answer{Reason: decide.ReasonInvalid.String(), Error: err.Error()}
}

// Answer returns the printed form of d, the decision on r.
func (r Request) Answer(d decide.Decision) Answer {
	a := Answer{Allowed: d.Allowed(), Reason: d.Reason().String(), Rule: d.Rule()}
	if r.Op == Subscribe {
		a.Coverage = d.Coverage().String()
	}
	return a
}
