package gate

import (
	"cmp"
	"hash/maphash"
	"strings"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/internal/loglimit"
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

// Deny logs and counts a denial that the broker makes for a reason of its own, and returns false
// unless [Options.Audit] waives it. It ignores an unknown op.
func (c *Client) Deny(op Op, topic, reason string) bool {
	if op >= ops {
		return false
	}
	if c.count(op, false, decide.Decision{}) {
		c.logDenial(op, topic, reason, "")
	}
	return c.answer(op, topic, false, false, decide.Decision{})
}

// record is conclude for a request without the retain flag.
func (c *Client) record(op Op, topic string, d decide.Decision) bool {
	return d.Allowed() && c.gate.plain || c.conclude(op, topic, false, d)
}

// conclude counts a decision, logs it if it is a denial, and reports whether the request goes ahead.
func (c *Client) conclude(op Op, topic string, retain bool, d decide.Decision) bool {
	if c.count(op, d.Allowed(), d) {
		reason := d.Reason().String()
		if c.barred() {
			reason = cmp.Or(c.uncertified(), tooCostly)
		}
		c.logDenial(op, topic, reason, d.Rule())
	}
	return c.answer(op, topic, retain, d.Allowed(), d)
}

// count counts an answer, and reports whether it is a denial for which the log has room.
func (c *Client) count(op Op, allowed bool, d decide.Decision) bool {
	if c.quiet {
		return false
	}
	if c.gate.counters != nil {
		c.gate.counters.add(op, allowed, d)
	}
	return !allowed && !c.gate.onlyRecords(op) && c.gate.denials[op].Admit(c.logged)
}

func (c *Client) logDenial(op Op, topic, reason, rule string) {
	who := &c.shared.who
	args := []any{"op", op.String(), "client", clip(who.ClientID), "user", clip(who.User),
		"topic", clip(topic), "reason", reason, "rule", clip(rule), "address", clip(who.Address)}
	if c.gate.waives(op, topic) {
		args = append(args, "audit", true)
	}
	c.gate.options.Log.Warn("denied", args...)
}

// onlyRecords reports whether there is no policy to audit, whose denials would be news.
func (g *Gate) onlyRecords(op Op) bool {
	return g.options.Audit && op != OpCommand && g.engine.Changes() == 0
}

var logSeed = maphash.MakeSeed()

func logSource(who decide.Identity) loglimit.Source {
	user, address := maphash.String(logSeed, who.User), who.Address.As16()
	return loglimit.Source{Client: uint16(user>>16 ^ maphash.String(logSeed, who.ClientID)), Origin: uint16(user ^ maphash.Bytes(logSeed, address[:]))}
}

const loggedBytes = 200 // of a name or a topic

// clip returns a copy of the start of s, which a log handler is free to keep.
func clip(s string) string {
	if len(s) <= loggedBytes {
		return strings.Clone(s)
	}
	return strings.ToValidUTF8(s[:loggedBytes], "") + "…"
}
