package decide

import (
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/engine/guard"
	"github.com/topicacl/topicacl/internal/engine/index"
)

// Control is [Client.Publish] or, for the scope [dsl.Subscribe], [Client.Receive], decided by
// only the rules whose pattern starts with the level $CONTROL. A broker that takes
// commands there asks it as well, so that a rule without a pattern does not grant them.
//
// For the scope [dsl.PublishRetained] it gives the verdict of that scope's rules alone, so that
// they can refuse a command whose grant is left to others.
func (c *Client) Control(scope Scope, topic string) Decision {
	rules := index.Rules{Direction: index.Publishing, Space: index.Control}
	switch scope {
	case dsl.Publish:
	case dsl.Subscribe:
		rules.Direction = index.Subscribing
	case dsl.PublishRetained:
		rules = index.Rules{Direction: index.Retaining, Space: index.SpaceOf(topic)}
	default:
		return invalid
	}
	st, e := c.begin()
	var t guard.Topic
	if t.Text = topic; !t.SplitName() {
		return invalid
	}
	rules.Index = st.policy.Index()
	return decision(st.policy, rules.Best(&e, &t))
}
