// Package report writes benchmark results as tables, as JSON, and in the format
// that benchstat reads.
package report

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"regexp"
	"runtime"
	"slices"

	"github.com/topicacl/topicacl/bench/internal/measure"
)

// A Report is the results of one run.
type Report struct {
	Machine Machine          `json:"machine"`
	Results []measure.Result `json:"results"`
}

// A Machine says where a run took place.
type Machine struct {
	CPU   string `json:"cpu"`
	Cores int    `json:"cores"`
	OS    string `json:"os"`
	Arch  string `json:"arch"`
	Go    string `json:"go"`
}

// ThisMachine describes the machine that the program runs on.
func ThisMachine() Machine {
	m := Machine{"unknown CPU", runtime.GOMAXPROCS(0), runtime.GOOS, runtime.GOARCH, runtime.Version()}
	info, _ := os.ReadFile("/proc/cpuinfo") // only Linux has it
	if name := regexp.MustCompile(`(?m)^model name\s*: (.+)$`).FindSubmatch(info); name != nil {
		m.CPU = string(name[1])
	}
	return m
}

func (m Machine) String() string {
	return fmt.Sprintf("%s, GOMAXPROCS %d, %s/%s, %s", m.CPU, m.Cores, m.OS, m.Arch, m.Go)
}

// WriteJSON writes all that was measured, with every round's sample.
func (r *Report) WriteJSON(w io.Writer) error {
	enc := json.NewEncoder(w)
	enc.SetIndent("", "  ")
	return enc.Encode(r)
}

// WriteBenchstat writes the Go benchmark format, with a line for each sample.
func (r *Report) WriteBenchstat(w io.Writer) error {
	var b bytes.Buffer
	fmt.Fprintf(&b, "goos: %s\ngoarch: %s\ncpu: %s\n", r.Machine.OS, r.Machine.Arch, r.Machine.CPU)
	for _, res := range r.Results {
		// The rest of a line starts with any further keys and the iteration count.
		line := func(name, contender, rest string) {
			fmt.Fprintf(&b, "Benchmark%s/workload=%s/rules=%d/contender=%s%s\n", name, res.Workload, res.Rules, contender, rest)
		}
		op := res.Mixes[0].Op
		latency := func(name, contender string, p measure.Percentiles) {
			line(name, contender, fmt.Sprintf("/op=%s %d %g p50-ns %g p99-ns %g p99.9-ns", op, p.Samples, p.P50, p.P99, p.P999))
		}
		for _, c := range res.Costs {
			for i, ns := range c.Time.Samples {
				line("Decide", c.Contender, fmt.Sprintf("/op=%s/goroutines=%d 1 %.2f ns/op %.2f allocs/op", c.Op, c.Goroutines, ns, c.Allocs.Samples[i]))
			}
		}
		for _, l := range res.Latencies {
			latency("Latency", l.Contender, l.Percentiles)
		}
		for _, rl := range res.Reloads {
			latency("Quiet", measure.EngineName, rl.Quiet)
			latency("Reloading", measure.EngineName, rl.Busy)
		}
		for _, l := range res.Loads {
			name := l.Contender + "/op=" + string(op)
			for _, ns := range l.Time.Samples {
				line("Load", name, fmt.Sprintf(" 1 %.0f ns/op", ns))
			}
			for _, ns := range l.Put.Samples {
				line("Put", name, fmt.Sprintf(" 1 %.0f ns/op", ns))
			}
			line("Heap", name, fmt.Sprintf(" 1 %d heap-B", l.HeapBytes))
			if l.IndexBytes != 0 {
				line("Index", name, fmt.Sprintf(" 1 %d index-B", l.IndexBytes))
			}
		}
	}
	_, err := b.WriteTo(w)
	return err
}

// appendNew appends v unless it is there already.
func appendNew[T comparable](list []T, v T) []T {
	if slices.Contains(list, v) {
		return list
	}
	return append(list, v)
}
