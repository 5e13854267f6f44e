package bench

import (
	"fmt"
	"runtime"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/internal/workload"
)

// BenchmarkBroadFilter has the fleet's devices, or as many strangers, subscribe in turn to a
// filter that overlaps every rule. It reports how many such calls take as long as one load.
func BenchmarkBroadFilter(b *testing.B) {
	fleet := workload.Named("fleet")
	for _, spec := range fleet.Specs(sizes[1:], []workload.Op{workload.Subscribe}) {
		b.Run(fmt.Sprintf("rules=%d", spec.Rules), func(b *testing.B) {
			if testing.Short() && spec.Rules > 100_000 {
				b.Skip("set-up takes seconds")
			}
			w, eng, load := spec.Generate(), decide.New(), time.Hour
			for range 2 {
				runtime.GC()
				start := time.Now()
				require.NoError(b, eng.Load(w.Files[0].Name, w.Files[0].Data))
				load = min(load, time.Since(start))
			}
			var devices, strangers []*decide.Client
			for _, r := range w.Ring.Requests {
				id := w.Clients[r.Client]
				devices = append(devices, eng.Client(id))
				strangers = append(strangers, eng.Client(decide.Identity{User: "no-" + id.User, ClientID: id.ClientID, Tags: []string{"guest"}}))
			}
			runtime.GC()

			run := func(name string, clients []*decide.Client, filter string, want decide.Coverage) {
				b.Run(name, func(b *testing.B) {
					b.ReportAllocs()
					for i := range b.N {
						if got := clients[i%len(clients)].Subscribe(filter).Coverage(); got != want {
							b.Fatalf("the coverage is %v, not %v", got, want)
						}
					}
					b.ReportMetric(float64(load)*float64(b.N)/float64(b.Elapsed()), "calls/load")
					b.ReportMetric(float64(load.Milliseconds()), "load-ms")
					b.ReportMetric(float64(eng.Stats().IndexBytes)/float64(spec.Rules), "index-B/rule")
				})
			}
			// Past the work limit the answer is partial, so a none is exact.
			run("device/all", devices, "#", decide.CoveragePartial)
			run("device/pluses", devices, "+/+/#", decide.CoveragePartial)
			run("device/nothing", devices, "+/+/+", decide.CoverageNone)
			run("stranger/all", strangers, "#", decide.CoverageNone)
			run("stranger/pluses", strangers, "+/+/#", decide.CoverageNone)
		})
	}
}
