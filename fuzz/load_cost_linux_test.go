package fuzz

import (
	"fmt"
	"os"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/internal/limit"
)

// residentMiB returns the memory that the process has in use.
func residentMiB(b *testing.B) float64 {
	b.Helper()
	statm, err := os.ReadFile("/proc/self/statm")
	require.NoError(b, err)
	var mapped, resident float64
	_, err = fmt.Sscan(string(statm), &mapped, &resident)
	require.NoError(b, err)
	return resident * float64(os.Getpagesize()) / (1 << 20)
}

func processorTime(b *testing.B) time.Duration {
	b.Helper()
	var usage syscall.Rusage
	require.NoError(b, syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

// measureLoad times load on a new engine. It also reports the processor time,
// which a busy machine disturbs less, and the most that resident memory grew,
// sampled every few milliseconds.
func measureLoad(b *testing.B, load func(*decide.Engine)) {
	b.Helper()
	b.StopTimer()
	b.ResetTimer()
	peak, spent := 0.0, time.Duration(0)
	for range b.N {
		debug.FreeOSMemory()
		before, done := residentMiB(b), make(chan struct{})
		spent -= processorTime(b)
		b.StartTimer()
		go func() {
			defer close(done)
			load(decide.New())
		}()
		for running := true; running; peak = max(peak, residentMiB(b)-before) {
			select {
			case <-done:
				running = false
			case <-time.After(5 * time.Millisecond):
			}
		}
		b.StopTimer()
		spent += processorTime(b)
	}
	b.ReportMetric(spent.Seconds()*1000/float64(b.N), "cpu-ms/op")
	b.ReportMetric(peak, "peak-MiB")
}

// measureFile is measureLoad for a file of the given name and text. A .json file
// holds users. The error must mention cause, or be nil if that is "".
func measureFile(b *testing.B, name string, text []byte, cause string) {
	b.Helper()
	path := filepath.Join(b.TempDir(), name)
	require.NoError(b, os.WriteFile(path, text, 0o600))
	size := float64(len(text)) / (1 << 20)
	var err error
	measureLoad(b, func(eng *decide.Engine) {
		if filepath.Ext(name) == ".json" {
			err = eng.LoadUsersFile(path)
		} else {
			err = eng.LoadFile(path)
		}
	})
	if cause == "" {
		require.NoError(b, err)
	} else {
		require.ErrorContains(b, err, cause)
	}
	b.ReportMetric(size, "file-MiB")
}

// filling returns the largest file allowed under a name: head, then format with a
// rising number for as long as there is room, then tail.
func filling(name, head, format, tail string) []byte {
	size := limit.SourceBytes
	switch filepath.Ext(name) {
	case ".lotnb":
		size = limit.NotebookBytes
	case ".json":
		size = limit.UsersBytes
	}
	text := append(make([]byte, 0, size), head...)
	numbered := strings.Contains(format, "%")
	for i := 0; len(text)+len(format)+len(tail)+64 < size; i++ {
		if numbered {
			text = fmt.Appendf(text, format, i)
		} else {
			text = append(text, format...)
		}
	}
	return append(text, tail...)
}

// BenchmarkRefusal loads files that are past a limit, or as large as allowed and
// wrong at the very end. Run it with -benchtime 1x.
func BenchmarkRefusal(b *testing.B) {
	for _, l := range bounds {
		b.Run("just-past/"+l.name, func(b *testing.B) { measureFile(b, "p.lot", l.policy(l.limit+1), l.cause) })
	}
	b.Run("just-past/source", func(b *testing.B) {
		path := oversized(b)
		var err error
		measureLoad(b, func(eng *decide.Engine) { err = eng.LoadFile(path) })
		require.ErrorContains(b, err, "384 MiB")
	})

	const rule, anIf = "DEFINE RULE r%d WITH PRIORITY 1 FOR Publish ", "DEFINE RULE r WITH PRIORITY 1 FOR Publish IF "
	for _, tc := range []struct{ name, head, format, tail, cause string }{
		{"rules.lot", "", rule + "ALLOW\n", "", "rules"},
		{"one-name.lot", "", "DEFINE RULE r WITH PRIORITY 1 FOR Publish TO TOPIC \"" + strings.Repeat("a", 150) + "\" ALLOW\n", "", "already defined"},
		{"wildcards.lot", "", rule + `TO TOPIC "` + strings.Repeat("+/", 63) + "a\" ALLOW\n", "", "512 MiB"},
		{"many-tests.lot", "", rule + "IF " + strings.Repeat("USER HAS a OR ", 1000) + "USER HAS a THEN ALLOW\n", "", "512 MiB"},
		{"long-strings.lot", "", rule + `TO TOPIC "` + strings.Repeat("a", 60_000) + "\" ALLOW\n", "?", "unexpected"},
		{"escapes.lot", anIf, `USER IS "` + strings.Repeat(`\\a`, 20_000) + `" OR `, "", "expected"},
		{"one-rule.lot", anIf, "USER HAS a OR ", "", "tests"},
		{"nots.lot", anIf, strings.Repeat("NOT ", limit.Nesting) + "USER HAS a OR ", "", "tests"},
		{"one-string.lot", anIf + `USER IS "`, `\\aaaaaaaaaaaaaa`, `" THEN ALLOW`, "65535 bytes"},
		{"parentheses.lot", anIf, "((((((((", "", "nested"},
		{"regexes.lot", "", rule + `IF USER MATCHES REGEX "^%[1]d\pL{900}" THEN ALLOW` + "\n", "", "512 MiB"},
		{"errors.lot", "", "DEFINE X\n", "", "too many errors"},
		{"blank-lines.lot", "", "\n\n\n\n\n\n\n\n", "?", "unexpected"},
		{"entity.lot", "DEFINE ACTION a\n", "a \"b\" /* ' ", "", "32 MiB"},
		{"utf-16.lot", "\xff\xfe", string(utf16LE("// " + strings.Repeat("温", 100) + "\n")), "", "384 MiB"},
		{"brackets.lotnb", `[{"outputs":`, "[[[[[[[[", "", "nested"},
		{"cells.lotnb", "[", `{"kind":2,"language":"lot","value":""},`, "?", "cell"},
		{"keys.lotnb", "[{", `"%d":0,`, "?", "cell"},
		{"one-cell.lotnb", `[{"kind":2,"language":"lot","value":"`, rule + `TO TOPIC \"` + strings.Repeat("a", 60_000) + `\" ALLOW\n`, `?"}]`, ".lotnb"},
		{"users.json", `{"users":{`, `"%d":{},`, "?", "2000000 users"},
		{"full-users.json", `{"users":{`, `"%011d":{"tags":["t","u","v"],"groups":["g"]},`, "?", ".json"},
		{"one-name.json", `{"users":{"`, `\\aaaaaaaaaaaaaa`, `":{}}}`, "65535 bytes"},
		{"tags.json", `{"users":{"ana":{"tags":[`, `"a",`, "?", "8000000 tags"},
	} {
		b.Run("largest/"+tc.name, func(b *testing.B) { measureFile(b, tc.name, filling(tc.name, tc.head, tc.format, tc.tail), tc.cause) })
	}
}

// BenchmarkScaling loads awkward policies at a size and at ten times that size.
func BenchmarkScaling(b *testing.B) {
	each := func(format string) func(int) []byte {
		return func(n int) []byte { return rulesOf(n, func(i int) string { return fmt.Sprintf(format, i) }) }
	}
	oneRule := func(head, format, sep, tail string) func(int) []byte {
		return func(n int) []byte { return policy(`R 1 Publish a ` + head + joined(n, format, sep) + tail) }
	}
	for _, shape := range []struct {
		name   string
		n      int
		policy func(n int) []byte
	}{
		{"fleet", 100_000, fleet},
		{"wildcards-over-literals", 50_000, func(n int) []byte {
			return slices.Concat(each(`L%d 2 Publish site/%[1]d/data ALLOW`)(n), each(`W%d 1 Publish +/+/%[1]d/# DENY`)(n))
		}},
		{"wildcards-at-any-depth", 20_000, func(n int) []byte {
			return rulesOf(n, func(i int) string {
				mix := strings.NewReplacer("0", "+/", "1", "a/").Replace(fmt.Sprintf("%032b", uint32(i)*0x9e3779b1))
				return fmt.Sprintf(`R%d 1 Publish %s# ALLOW`, i, mix)
			})
		}},
		{"mixed-wildcards", 20_000, func(n int) []byte {
			return rulesOf(n, func(i int) string {
				mix := strings.NewReplacer("0", "+/", "1", fmt.Sprintf("n%d/", i%97)).Replace(fmt.Sprintf("%032b", uint32(i)*0x9e3779b1))
				return fmt.Sprintf(`R%d 1 Publish %s# ALLOW`, i, mix)
			})
		}},
		{"deep-patterns", 20_000, each(`R%d 1 Publish ` + strings.Repeat("a/+/", 31) + `%[1]d/# ALLOW`)},
		{"long-shared-prefix", 1000, each(`R%d 1 Publish ` + strings.Repeat("a", 10_000) + `%[1]d ALLOW`)},
		{"one-pattern", 100_000, each(`R%d 1 Publish a/# IF USER HAS T AND USER IS "u%[1]d" THEN ALLOW`)},
		{"or-of-users", 10_000, oneRule("IF ", `USER IS "u%d"`, " OR ", " THEN ALLOW")},
		{"or-of-one-user", 10_000, oneRule("IF ", `USER IS "u" /* %d */`, " OR ", " THEN ALLOW")},
		{"or-of-ands", 10_000, oneRule("IF ", `USER HAS T%d AND USER IS NOT "u%[1]d"`, " OR ", " THEN ALLOW")},
		{"else-if", 10_000, oneRule("", `IF USER IS "u%d" THEN ALLOW`, " ELSE ", "")},
		{"positions", 10_000, each(`R%d 1 Publish # IF TOPIC POSITION 2 IS "%[1]d-" + USER THEN ALLOW`)},
		{"regexes", 1000, each(`R%d 1 Publish # IF USER MATCHES REGEX "^dev-%[1]d-[a-z]+$" THEN ALLOW`)},
	} {
		for _, n := range []int{shape.n, 10 * shape.n} {
			b.Run(fmt.Sprintf("%s/%d", shape.name, n), func(b *testing.B) { measureFile(b, "p.lot", shape.policy(n), "") })
		}
	}
	for _, n := range []int{100_000, 1_000_000} {
		b.Run(fmt.Sprintf("users/%d", n), func(b *testing.B) {
			users := joined(n, `"dev-%07d": {"tags": ["Device", "Sensor"], "groups": ["fleet"]}`, ",\n")
			measureFile(b, "users.json", []byte(`{"users": {`+users+`}}`), "")
		})
	}
}
