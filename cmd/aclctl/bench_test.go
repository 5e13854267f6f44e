package main

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/internal/analysis"
	"github.com/topicacl/topicacl/internal/analysis/diff"
	"github.com/topicacl/topicacl/internal/analysis/lint"
	"github.com/topicacl/topicacl/internal/workload"
)

// eachPolicy runs a sub-benchmark on the text of each workload, at 100,000 rules if it
// comes in that size.
func eachPolicy(b *testing.B, run func(b *testing.B, text []byte)) {
	b.Helper()
	for _, kind := range workload.Kinds {
		for _, spec := range kind.Specs([]int{100_000}, []workload.Op{workload.Publish}) {
			b.Run(fmt.Sprintf("workload=%s/rules=%d", kind.Name, spec.Rules), func(b *testing.B) {
				spec.Ring = 1
				text := spec.Generate().Files[0].Data
				b.ResetTimer()
				for range b.N {
					run(b, text)
				}
			})
		}
	}
}

func loadForAnalysis(b *testing.B, text []byte) *analysis.Policy {
	b.Helper()
	p, err := analysis.Load(decide.Abstain, decide.File{Name: "a.lot", Data: text})
	require.NoError(b, err)
	return p
}

// BenchmarkLint times aclctl lint from the text to the findings.
func BenchmarkLint(b *testing.B) {
	eachPolicy(b, func(b *testing.B, text []byte) {
		b.Helper()
		report := lint.Run(loadForAnalysis(b, text), lint.Options{})
		b.ReportMetric(float64(len(report.Findings)), "findings")
		b.ReportMetric(float64(len(report.Doubts)), "undecided")
	})
}

// BenchmarkDiff times aclctl diff, with both loads, on three new rules. The last changes
// no verdict, and to prove that takes a look at every ALLOW.
func BenchmarkDiff(b *testing.B) {
	const added = `
DEFINE RULE added.1 WITH PRIORITY 0 FOR Publish TO TOPIC "added/#" IF USER IS "newcomer" THEN ALLOW
DEFINE RULE added.2 WITH PRIORITY 0 FOR Publish IF USER HAS Suspended THEN DENY
DEFINE RULE added.3 WITH PRIORITY 1000000 FOR Publish DENY`
	eachPolicy(b, func(b *testing.B, text []byte) {
		b.Helper()
		report := diff.Compare(loadForAnalysis(b, text), loadForAnalysis(b, slices.Concat(text, []byte(added))), diff.Options{})
		require.NotEmpty(b, report.Changes)
		b.ReportMetric(float64(len(report.Doubts)), "undecided")
	})
}

// eachLength runs a command on files of so many lines, the last argument, and drops its output.
func eachLength(b *testing.B, line string, want error, args ...string) {
	b.Helper()
	for _, n := range []int{1_000, 10_000, 100_000, 1_000_000} {
		b.Run(strconv.Itoa(n), func(b *testing.B) {
			var text []byte
			for i := range n {
				text = fmt.Appendf(text, line, i)
			}
			path := filepath.Join(b.TempDir(), "input")
			require.NoError(b, os.WriteFile(path, text, 0o600))
			b.ResetTimer()
			for range b.N {
				root := newRootCommand()
				root.SetArgs(append(args, path))
				root.SetOut(io.Discard)
				require.ErrorIs(b, root.Execute(), want)
			}
		})
	}
}

func BenchmarkImportMosquitto(b *testing.B) {
	eachLength(b, "user dev-%d\ntopic devices/dev-%[1]d/#\n", nil, "import", "mosquitto")
}

func BenchmarkFailingCases(b *testing.B) {
	eachLength(b, "allow publish nowhere/%d user=ana\n", errFinding, "test", "--policy", "../../examples/policy.lot")
}
