package gate

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/internal/program/request"
	"github.com/topicacl/topicacl/internal/record"
)

// An Outcome is what became of a request in the broker, for [Options.Record]. The zero value
// goes by the check's answer.
type Outcome uint8

// The outcomes.
const (
	Passed Outcome = iota + 1
	Refused
	Unknown // It is left to something that does not tell.
	Pending // It is recorded only if it is denied, as suits a client that is yet to be authenticated.
	partly
)

var outcomes = [...]request.Outcome{Passed: request.Passed, Refused: request.Refused, Unknown: request.Unknown, partly: request.Partly}

// WithOutcome returns the same client, but what its checks let by is recorded with this outcome,
// even if it is [Client.Quiet].
func (c *Client) WithOutcome(o Outcome) *Client {
	told := *c
	told.outcome = min(o, Pending)
	return &told
}

// waives reports whether a denial is only noted. Rule commands and their topics stay guarded.
func (g *Gate) waives(op Op, topic string) bool {
	return g.options.Audit && op != OpCommand && !g.isOwn(topic)
}

func (g *Gate) isOwn(topic string) bool {
	return isTopic(topic, g.options.CommandTopic) || isTopic(topic, g.options.ReplyTopic)
}

// answer records a request, and reports whether it goes ahead.
func (c *Client) answer(op Op, topic string, retain, accepted bool, d decide.Decision) bool {
	g := c.gate
	passes := accepted || g.waives(op, topic)
	if g.recorder == nil || op == OpCommand || c.quiet && c.outcome == 0 {
		return passes
	}
	outcome := cmp.Or(c.outcome, g.options.Outcome, Passed)
	if !passes {
		outcome = Refused
	} else if outcome == Passed && !d.Allowed() && !g.options.Audit {
		outcome = partly
	}
	if outcome != Pending {
		c.write(asked{op: op, retain: retain}, topic, d, outcome)
	}
	return passes
}

// asked is a request, but for its client and topic.
type asked struct {
	op     Op
	retain bool
	scope  decide.Scope // of a command
}

var opNames = [ops]string{
	OpConnect: decide.Connect.String(), OpPublish: request.Publish, OpWill: request.Publish, OpSubscribe: request.Subscribe, OpReceive: request.Receive,
}

func (c *Client) write(a asked, topic string, d decide.Decision, outcome Outcome) {
	kind := uint32(a.op) | uint32(outcome)<<4 | uint32(a.scope)<<8
	if a.retain {
		kind |= 1 << 16
	}
	if d.Allowed() {
		kind |= 1 << 17
	}
	from := &c.shared.source
	key := from.Key(kind, topic)
	if c.gate.recorder.Has(key) || c.shared.who.Anywhere || c.gate.isOwn(topic) {
		return
	}
	if a.op == OpConnect && outcome != Passed {
		from = from.Unproven()
	}
	c.gate.recorder.Add(key, from, kind, topic, func() request.Entry {
		e := c.entry()
		e.Op, e.Topic, e.Retain = opNames[a.op], strings.Clone(topic), a.retain
		if a.op == OpCommand {
			e.Op = a.scope.String()
		}
		e.Allowed, e.Rule, e.Outcome = d.Allowed(), strings.Clone(d.Rule()), outcomes[outcome]
		return e
	})
}

// entry returns one with the time, and with all that rules can test of the client.
func (c *Client) entry() request.Entry {
	who := &c.shared.who
	e := request.Entry{Time: time.Now(), Request: request.Request{User: who.User, ClientID: who.ClientID, Address: hostOf(who.Address)}}
	var own request.Traits
	if who.Claims != nil {
		own = request.Traits{Tags: who.Claims.Tags, Groups: who.Claims.Groups, Attributes: maps.Clone(who.Claims.Attributes)}
		delete(own.Attributes, "") // No rule can test it.
	}
	e.Tags, e.Groups, e.Attributes = own.Tags, own.Groups, own.Attributes
	if listed, _ := c.gate.engine.User(who.User); len(listed.Tags)+len(listed.Groups)+len(listed.Attributes) > 0 {
		union := func(a, b []string) []string { return slices.Compact(slices.Sorted(slices.Values(slices.Concat(a, b)))) }
		e.Claims, e.Tags, e.Groups, e.Attributes = &own, union(own.Tags, listed.Tags), union(own.Groups, listed.Groups), map[string]string{}
		maps.Copy(e.Attributes, own.Attributes)
		maps.Copy(e.Attributes, listed.Attributes)
	}
	return e
}

// hostOf returns an address as the rules see it, or "".
func hostOf(address string) string {
	if host := parseAddress(address); host.IsValid() {
		return host.Unmap().WithZone("").String()
	}
	return ""
}

func sourceOf(who *Identity) record.Source {
	rest := hostOf(who.Address)
	if c := who.Claims; c != nil && len(c.Tags)+len(c.Groups)+len(c.Attributes) > 0 {
		rest = fmt.Sprintf("%s %q %q %q", rest, c.Tags, c.Groups, c.Attributes)
	}
	return record.NewSource(who.User, who.ClientID, rest)
}
