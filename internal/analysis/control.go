package analysis

// Mosquitto's plugin reads a policy in a second way for the topics at which other plugins
// take commands. What the policy allows there it asks again, with [decide.Client.Control].
// Where either has no verdict, it leaves the answer to the other plugins.

import (
	"strings"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/analysis/logic"
	"github.com/topicacl/topicacl/internal/engine/topic"
	"github.com/topicacl/topicacl/internal/program/request"
)

const (
	controlRoot = "$CONTROL"
	ownControl  = controlRoot + "/topicacl"
)

// IsControl reports whether a topic is one for other plugins' commands.
func IsControl(name string) bool {
	return strings.HasPrefix(name, controlRoot+"/") && !strings.HasPrefix(name, ownControl+"/")
}

// ControlTopics is [IsControl] as a formula.
func (m *Model) ControlTopics() logic.Formula {
	below := func(stem string) logic.Formula {
		return m.table.Topics(&dsl.Rule{Scope: dsl.Publish, Topic: stem + "/+/#"}, dsl.Allow)
	}
	return m.table.And(below(controlRoot), below(ownControl).Not())
}

// ReachesControl reports whether r is a Publish or Subscribe rule for some $CONTROL topic.
func (r *Rule) ReachesControl() bool {
	return (r.Scope == dsl.Publish || r.Scope == dsl.Subscribe) && (r.Topic == "" || topic.HasRoot(r.Topic, controlRoot))
}

// NamesControl reports whether r is one of the rules that [decide.Client.Control] asks.
func (r *Rule) NamesControl() bool { return r.Topic != "" && r.ReachesControl() }

// AskControl puts a publish or a receive to the rules that name $CONTROL.
func AskControl(c *decide.Client, req request.Request) decide.Decision {
	return c.Control(ScopeOf(req), req.Topic)
}

// A Control is the second reading of a model.
type Control struct {
	*Model // of only the rules that name $CONTROL. Their outcomes are those of the whole.
	// Asked says, for Publish and for Subscribe, that a request comes before those rules:
	// its topic is for other plugins' commands, and the whole policy allows it.
	Asked map[dsl.Scope]logic.Formula
}

// Control returns the second reading of m.
func (m *Model) Control() Control {
	named := &Model{
		Policy:   m.Policy,
		table:    m.table,
		outcomes: make([][]*Outcome, len(m.Rules)),
		indexes:  map[grouping]*patternIndex[group, *Outcome]{},
		control:  true,
	}
	for i, r := range m.Rules {
		if r.NamesControl() {
			named.outcomes[i] = m.outcomes[i]
		}
	}
	c := Control{named, map[dsl.Scope]logic.Formula{}}
	for _, scope := range []dsl.Scope{dsl.Publish, dsl.Subscribe} {
		c.Asked[scope] = m.table.And(m.ControlTopics(), m.Allows(func(r *Rule) bool { return r.Scope == scope && r.ReachesControl() }))
	}
	return c
}
