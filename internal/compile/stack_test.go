package compile_test

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/internal/compile"
	"github.com/topicacl/topicacl/internal/engine/index"
)

// Snapshots share their layers, and any of them may be edited again.
func TestEditedSnapshotsStayAsTheyWere(t *testing.T) {
	numbered := func(prefix string, n int) string {
		return rule(fmt.Sprint(prefix, n), 1, fmt.Sprintf(`Publish TO TOPIC "%d" ALLOW`, n))
	}
	const rules, steps = 10_000, 700
	var texts []string
	for n := range rules {
		texts = append(texts, numbered("Old", n))
	}
	snapshots, layers := []*compile.Snapshot{parse(t, texts...).Compile()}, map[int]int{}
	for n := range steps {
		aside := snapshots[n].Edit()
		require.True(t, aside.Remove(fmt.Sprint("Old", n+1)))
		_, err := aside.Compile()
		require.NoError(t, err)

		edit := snapshots[n].Edit()
		require.True(t, edit.Remove(fmt.Sprint("Old", n)))
		edit.Put(parse(t, numbered("New", n)))
		next, err := edit.Compile()
		require.NoError(t, err)
		snapshots = append(snapshots, next)
		layers[len(next.Index().Layers)]++
	}
	assert.Len(t, layers, 3, "there were merges of both kinds")

	for n, s := range snapshots[1:] {
		for at, prefix := range map[int]string{0: "New", n: "New", n + 1: "Old"} {
			got, _ := ask(t, s, index.Publishing, fmt.Sprint(at), netip.Addr{})
			require.Equal(t, fmt.Sprint(prefix, at), got, "snapshot %d", n)
		}
		if texts[n] = numbered("New", n); n == 200 {
			want := parse(t, texts...)
			assert.Equal(t, want.Fingerprint(), s.Fingerprint())
			assert.Equal(t, want.Fingerprint(), s.Rules().Fingerprint())
			assert.True(t, slices.Equal(slices.Collect(want.Names()), slices.Collect(s.Names())))
		}
	}
}
