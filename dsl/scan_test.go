package dsl_test

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/dsl"
)

// fleet returns a policy with one rule for each of n devices.
func fleet(n int) []byte {
	var b []byte
	for i := range n {
		b = fmt.Appendf(b, `DEFINE RULE dev-%07d WITH PRIORITY 100 FOR Publish TO TOPIC "tenant-%04d/site-%02d/dev-%07[1]d/telemetry/#"
    IF USER IS "dev-%07[1]d" THEN
        ALLOW
`, i, i/200, i%10)
		if i*i%7 < 2 {
			b = append(b, "    ELSE\n        DENY\n"...)
		}
	}
	return b
}

func BenchmarkScan(b *testing.B) {
	const rules = 100_000
	src, err := dsl.NewSource("fleet.lot", fleet(rules))
	require.NoError(b, err)
	b.SetBytes(int64(len(src.Text())))
	b.ReportAllocs()
	b.ResetTimer()
	for range b.N {
		n := 0
		_, err := src.Scan(func(*dsl.Rule) bool { n++; return true })
		require.NoError(b, err)
		require.Equal(b, rules, n)
	}
	b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N)/rules, "ns/rule")
}

func TestScanAllocatesNothingPerRule(t *testing.T) {
	const varied = `// A comment.
DEFINE RULE Ünï WITH PRIORITY 1 FOR subscribe TO TOPIC "é/+/#" /* another */
    IF NOT (USER HAS A OR USER IN GROUP "g") AND TOPIC POSITION 2 IS NOT "d-" + CLIENTID THEN DENY
    ELSE IF USER MATCHES REGEX "^\d+$" THEN ALLOW
    ELSE IF ADDRESS IN "10.0.0.0/8" OR CLIENTID STARTS WITH ATTRIBUTE site + ":" THEN ALLOW
`
	allocations := func(n int) float64 {
		data := fleet(n)
		for range n {
			data = append(data, varied...)
		}
		return testing.AllocsPerRun(3, func() {
			src, err := dsl.NewSource("p.lot", data)
			require.NoError(t, err)
			_, err = src.Scan(func(*dsl.Rule) bool { return true })
			require.NoError(t, err)
		})
	}
	assert.InDelta(t, allocations(10), allocations(1000), 5)
}
