package cli

import (
	"io"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/bench/internal/measure"
)

func TestSeriesStayWithinMemory(t *testing.T) {
	s := published(nil, 1)[0]
	s.ops = []string{"publish", "receive"}
	places := func() (all [][]int) {
		jobs, err := plan(withPeers(nil), s)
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
	assert.Equal(t, [][]int{{0, 2, 4, 6}, {1, 3, 5, 7}}, places(), "the published sizes all take turns")
	s.sizes = []int{10, 900_000, 1_000_000}
	assert.Equal(t, [][]int{{0, 2}, {1, 3}, {4}, {5}}, places())
}

// The published run, shrunk, and with the engine standing in for gsl.
func TestPublishedRunFillsThePages(t *testing.T) {
	rival := measure.Engine
	rival.Name = measure.RivalName
	peers := []measure.Contender{rival}
	selections := published(peers, 1)
	for i := range selections {
		s := &selections[i]
		s.workloads = slices.DeleteFunc(slices.Clone(s.workloads), func(name string) bool { return name == "hostile" })
		s.sizes, s.ring, s.rounds, s.duration = []int{10, 100}, 50, 1, time.Microsecond
	}
	jobs, err := plan(withPeers(peers), selections...)
	require.NoError(t, err)
	r, err := new(command).run(jobs, io.Discard)
	require.NoError(t, err)

	dir := t.TempDir()
	read := func(path ...string) string {
		data, err := os.ReadFile(filepath.Join(path...))
		require.NoError(t, err)
		return string(data)
	}
	write := func(name, text string) {
		require.NoError(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
	}
	page := read("../../../BENCHMARKS.md")
	require.NoError(t, os.Mkdir(filepath.Join(dir, "docs"), 0o700))
	write("BENCHMARKS.md", page)
	write("README.md", "no markers")
	assert.ErrorContains(t, writeDocs(r, dir), "README.md: no <!-- headline -->")
	assert.Equal(t, page, read(dir, "BENCHMARKS.md"))

	write("README.md", "<!-- headline --><!-- /headline -->")
	require.NoError(t, writeDocs(r, dir))
	assert.Regexp(t, `\| 100 \| [\d.]+ .?s \| NATS gsl \|`, read(dir, "README.md"))
	assert.Regexp(t, `\| long \| 100 \|.*× gsl.*× gsl \| \d`, read(dir, "BENCHMARKS.md"))
	assert.Regexp(t, `\| wildcards \| 10 \| [\d.]+ \|`, read(dir, "BENCHMARKS.md"))
	assert.Regexp(t, `\| site: speed against gsl \(publish, receive\) \| 300 \| ≥ 4× \|  \| [\d.]+×, [\d.]+× \|`, read(dir, "BENCHMARKS.md"))
	assert.Regexp(t, `(?s)fleet workload.*NATS gsl.*site workload.*NATS gsl`, read(dir, "docs", "cost.svg"))
}
