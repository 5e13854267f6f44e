package revision

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"
)

// churn returns steps that each add a user and remove the one before. Step 3 also counts as one of rules.
func churn(n int) (steps []Step) {
	for i := 1; i <= n; i++ {
		steps = append(steps, Step{
			Head:  Head{Number: uint64(i), SHA256: fmt.Sprint(i), Parent: fmt.Sprint(i - 1), Note: Note{ChangesRules: i == 3}},
			Edits: []Edit{{Key: Key{User, fmt.Sprint(i - 1)}, Remove: true}, {Key: Key{User, fmt.Sprint(i)}, New: true}},
		})
	}
	return steps
}

func TestSummaryKeepsPoliciesWithinReach(t *testing.T) {
	steps := churn(500)
	summary := Summarize(steps)
	require.Len(t, summary, 1+Reach)
	require.EqualValues(t, 3, summary[0].Number)
	require.Equal(t, NetOf(steps[:3]), summary[0].Edits)
	require.Equal(t, NetOf(steps), NetOf(summary))
	require.Equal(t, summary, Summarize(summary))
}

func TestChurnTakesBoundedRoom(t *testing.T) {
	require.False(t, Squash(churn(maxSpare + 1))[0].Forgot)
	all := Squash(churn(2 * maxSpare))[0]
	require.True(t, all.Forgot)
	require.Len(t, all.Edits, maxSpare+2)
	require.Equal(t, Edit{Key: Key{User, "0"}, Remove: true}, all.Edits[0], "a pushed user stays removed")
	require.Equal(t, Edit{Key: Key{User, fmt.Sprint(2 * maxSpare)}, New: true}, all.Edits[maxSpare+1])
}
