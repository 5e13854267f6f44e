package cli

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestSeriesStayWithinMemory(t *testing.T) {
	places := func(sizes ...int) (all [][]int) {
		jobs, err := (&command{selection: selection{
			workloads: []string{"fleet"}, ops: []string{"publish", "receive"}, contenders: []string{"all"}, measures: measures,
			sizes: sizes, rounds: 1, duration: time.Second,
		}}).plan()
		require.NoError(t, err)
		for _, j := range jobs {
			var series []int
			for _, p := range j.series {
				series = append(series, p.place)
			}
			assert.Equal(t, series[0]%2 == 0, j.options.Load, "only Publish policies are loaded")
			all = append(all, series)
		}
		return all
	}
	assert.Equal(t, [][]int{{0, 2, 4, 6}, {1, 3, 5, 7}}, places(10, 1000, 100_000, 1_000_000), "the published sizes all take turns")
	assert.Equal(t, [][]int{{0, 2}, {1, 3}, {4}, {5}}, places(10, 900_000, 1_000_000))
}
