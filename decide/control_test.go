package decide_test

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/dsl"
)

func TestControlHearsOnlyTheRulesThatNameIt(t *testing.T) {
	eng := decide.New()
	require.NoError(t, eng.Load("p.lot", []byte(`
		DEFINE RULE Write WITH PRIORITY 1 FOR Publish ALLOW
		DEFINE RULE Read WITH PRIORITY 1 FOR Subscribe ALLOW
		DEFINE RULE Wild WITH PRIORITY 1 FOR Publish TO TOPIC "+/#" ALLOW
		DEFINE RULE Near WITH PRIORITY 1 FOR Publish TO TOPIC "$CONTROLS/#" ALLOW
		DEFINE RULE Send WITH PRIORITY 5 FOR Publish TO TOPIC "$CONTROL/+/v1" ALLOW
		DEFINE RULE NotThat WITH PRIORITY 4 FOR Publish TO TOPIC "$CONTROL/that/#" DENY
		DEFINE RULE Fleeting WITH PRIORITY 5 FOR PublishRetained TO TOPIC "$CONTROL/this/#" DENY
		DEFINE RULE Hear WITH PRIORITY 5 FOR Subscribe TO TOPIC "$CONTROL/+/v1/response" ALLOW`)))
	c := eng.Client(decide.Identity{})
	for _, test := range []struct {
		scope       decide.Scope
		topic, want string
	}{
		{dsl.Publish, "$CONTROL/this/v1", "allow (rule Send)"},
		{dsl.Publish, "$CONTROL/that/v1", "deny (rule NotThat)"},
		{dsl.Publish, "$CONTROL/this/v2", "deny (default)"},
		{dsl.Publish, "$CONTROLS/this/v1", "deny (default)"},
		{dsl.Publish, "plain/this/v1", "deny (default)"},
		{dsl.Subscribe, "$CONTROL/this/v1", "deny (default)"},
		{dsl.Subscribe, "$CONTROL/this/v1/response", "allow (rule Hear)"},
		{dsl.Publish, "$CONTROL/+/v1", "deny (invalid)"},
		{dsl.PublishRetained, "$CONTROL/this/v2", "deny (rule Fleeting)"},
		{dsl.PublishRetained, "$CONTROL/that/v1", "deny (default)"},
		{dsl.Connect, "$CONTROL/this/v1", "deny (invalid)"},
	} {
		assert.Equal(t, test.want, c.Control(test.scope, test.topic).String(), test.topic)
	}
	assert.Equal(t, "allow (rule Write)", c.Publish("$CONTROL/that/v1").String())
}
