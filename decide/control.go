package decide

import (
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/engine/guard"
	"github.com/topicacl/topicacl/internal/engine/index"
)

// Control is [Client.Publish] or, for the scope [dsl.Subscribe], [Client.Receive], decided by
// only the rules whose pattern starts with the level $CONTROL. A broker that takes
// commands there asks it as well, so that a rule without a pattern does not grant them.
func (c *Client) Control(scope Scope, topic string) Decision {
	direction := index.Publishing
	if scope == dsl.Subscribe {
		direction = index.Subscribing
	} else if scope != dsl.Publish {
		return invalid
	}
	st, e := c.begin()
	var t guard.Topic
	if t.Text = topic; !t.SplitName() {
		return invalid
	}
	rules := index.Rules{Index: st.policy.Index(), Direction: direction, Space: index.Control}
	return decision(st.policy, rules.Best(&e, &t))
}
