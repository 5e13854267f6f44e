package gate

import (
	"strings"

	"github.com/topicacl/topicacl/decide"
)

// An Op is a kind of check, as the log and the counters tell them apart.
type Op uint8

// The kinds of check.
const (
	OpConnect Op = iota
	OpPublish
	OpWill
	OpSubscribe
	OpReceive
	OpCommand
	ops
)

// String returns the name that the log gives, such as "publish".
func (op Op) String() string {
	return [...]string{"connect", "publish", "will", "subscribe", "receive", "command", "unknown"}[min(op, ops)]
}

// Deny logs and counts a denial that the broker makes for a reason of its own, and returns false.
// It ignores an unknown op.
func (c *Client) Deny(op Op, topic, reason string) bool {
	if op < ops && c.count(op, false, decide.Decision{}) {
		c.logDenial(op, topic, reason, "")
	}
	return false
}

// record counts a decision, logs it if it is a denial, and reports whether it allows.
func (c *Client) record(op Op, topic string, d decide.Decision) bool {
	if c.count(op, d.Allowed(), d) {
		reason := d.Reason().String()
		if c.tooLong() {
			reason = tooCostly
		}
		c.logDenial(op, topic, reason, d.Rule())
	}
	return d.Allowed()
}

// count counts an answer, and reports whether it is a denial for which the log has room.
func (c *Client) count(op Op, allowed bool, d decide.Decision) bool {
	if c.quiet {
		return false
	}
	if c.gate.counters != nil {
		c.gate.counters.add(op, allowed, d)
	}
	return !allowed && c.gate.denials[op].Admit()
}

func (c *Client) logDenial(op Op, topic, reason, rule string) {
	who := &c.shared.who
	c.gate.options.Log.Warn("denied", "op", op.String(), "client", clip(who.ClientID), "user", clip(who.User),
		"topic", clip(topic), "reason", reason, "rule", clip(rule), "address", clip(who.Address))
}

const loggedBytes = 200 // of a name or a topic

// clip returns a copy of the start of s, which a log handler is free to keep.
func clip(s string) string {
	if len(s) <= loggedBytes {
		return strings.Clone(s)
	}
	return strings.ToValidUTF8(s[:loggedBytes], "") + "…"
}
