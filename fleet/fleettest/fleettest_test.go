package fleettest_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/fleet"
	"github.com/topicacl/topicacl/fleet/fleettest"
	"github.com/topicacl/topicacl/fleet/internal/cluster"
)

func TestStore(t *testing.T) {
	const policy = `DEFINE RULE R WITH PRIORITY 1 FOR Publish IF USER HAS Operator THEN ALLOW`
	s := fleettest.Start(t)
	f, err := fleet.Follow(s.Config(t, "a"))
	require.NoError(t, err)
	defer f.Close()
	ana := f.Engine().Client(decide.Identity{User: "ana"})

	require.NoError(t, f.Wait(cluster.Context(t), s.Push(t, policy, `{"users": {"ana": {"tags": ["Operator"]}}}`)))
	require.True(t, ana.Publish("a").Allowed())

	s.Stop()
	s.Restart(t)
	require.EqualValues(t, 2, s.Push(t, policy, ""))
	require.NoError(t, f.Wait(cluster.Context(t), 2))
	require.False(t, ana.Publish("a").Allowed())
}
