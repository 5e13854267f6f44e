package cli

import (
	"fmt"
	"testing"

	"github.com/spf13/cobra"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestSeriesStayWithinMemory(t *testing.T) {
	plan := func(sizes ...int) (all []string) {
		c := &command{Command: new(cobra.Command), workloads: []string{"fleet"}, ops: []string{"publish", "receive"}, sizes: sizes}
		jobs, err := c.plan()
		require.NoError(t, err)
		for _, j := range jobs {
			all = append(all, fmt.Sprint(j.label, ": ", len(j.series)))
			assert.Equal(t, j.label == "fleet, publish", j.loads, "only Publish policies are loaded")
		}
		return all
	}
	assert.Equal(t, []string{"fleet, publish: 4", "fleet, receive: 4"}, plan(10, 1000, 100_000, 1_000_000), "the published sizes all take turns")
	assert.Equal(t, []string{"fleet, publish: 2", "fleet, publish: 1", "fleet, receive: 2", "fleet, receive: 1"}, plan(10, 900_000, 1_000_000))
}
