package decide

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/internal/engine/index"
	"github.com/topicacl/topicacl/internal/engine/rank"
	"github.com/topicacl/topicacl/internal/engine/verdicts"
)

// No answer shows whether these shortcuts are taken, so the tests here look inside.

func sensorEngine(t *testing.T) *Engine {
	t.Helper()
	eng := New()
	require.NoError(t, eng.Load("p.lot", []byte(`
		DEFINE RULE Door WITH PRIORITY 1 FOR Connect ALLOW
		DEFINE RULE Write WITH PRIORITY 1 FOR Publish TO TOPIC "sensors/+/#" IF USER IS TOPIC POSITION 2 THEN ALLOW
		DEFINE RULE Read WITH PRIORITY 1 FOR Subscribe TO TOPIC "sensors/#" IF USER HAS Reader THEN ALLOW`)))
	return eng
}

func TestAVerdictServesTheTopicsThatThePolicyCannotTellApart(t *testing.T) {
	eng := sensorEngine(t)
	eng.SetUser("s1", User{})
	for _, direction := range []index.Direction{index.Publishing, index.Retaining, index.Subscribing} {
		c := eng.Client(Identity{User: "s1"})
		remembers := func(topic string) bool {
			_, result := c.verdicts.Find(c.newView().version(), verdicts.Question(direction), topic)
			return result == verdicts.Present
		}
		c.onTopic(direction, "sensors/s1/temperature")
		assert.True(t, remembers("sensors/s1/temperature") && remembers("sensors/s1/door/open"))
		assert.False(t, remembers("sensors/s2/temperature") || remembers("sensors/s1"))

		eng.SetUser("another", User{})
		eng.RemoveUser("another")
		assert.True(t, remembers("sensors/s1/temperature"), "after changes of another user")
	}
}

func TestAdmissionIsRemembered(t *testing.T) {
	c := sensorEngine(t).SmallClient(Identity{})
	c.Connect()
	v, _ := c.lastView()
	_, remembered := c.verdicts.FindConnection(v.version())
	assert.True(t, remembered)
	assert.Less(t, testing.AllocsPerRun(10, func() { c = c.engine.SmallClient(Identity{User: "ana"}) }), 2.0, "it has no table")
}

func TestALongDeliveryIsSummarised(t *testing.T) {
	c := sensorEngine(t).SmallClient(Identity{Tags: []string{"Reader"}})
	var d Delivery
	d.Reset("sensors/s1/temperature")
	for i := 1; i <= 20; i++ {
		require.True(t, d.To(c).Allowed())
		assert.Equal(t, i >= 2, d.lists[0].Floor == rank.None && !d.lists[0].IsEmpty(), "subscriber %d", i)
		assert.Equal(t, i >= 12, d.summarised, "subscriber %d", i)
	}
	_, settled := d.summary.Judge(&c.subject, nil)
	assert.True(t, settled)
}
