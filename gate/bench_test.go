package gate

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/internal/workload"
)

// BenchmarkWholeCheck times what a broker calls for a publish (the Connect
// question and the decision) beside the engine's decision alone. The two take b.N turns at
// the whole ring: run it with -benchtime 21x.
func BenchmarkWholeCheck(b *testing.B) {
	for _, name := range []string{"home", "sensors", "vehicles"} {
		for _, spec := range workload.Named(name).Specs(nil, []workload.Op{workload.Publish}) {
			b.Run(fmt.Sprintf("workload=%s/rules=%d", name, spec.Rules), func(b *testing.B) {
				spec.Refusing = true // which adds a Connect rule
				compareWithEngine(b, spec.Generate())
			})
		}
	}
}

func compareWithEngine(b *testing.B, w *workload.Workload) {
	b.Helper()
	g, _ := open(b, string(w.Files[0].Data), false)
	engine := decide.New()
	require.NoError(b, engine.Load(w.Files[0].Name, w.Files[0].Data))
	clients, err := w.Connect(engine)
	require.NoError(b, err)
	gated := make([]*Client, len(w.Clients))
	for i, id := range w.Clients {
		gated[i] = g.Client(Identity{User: id.User, ClientID: id.ClientID, Address: "10.1.2.3"})
	}

	// A denial is logged, which is another cost, so only the allowed requests are kept.
	ring := w.Ring
	ring.Requests = slices.DeleteFunc(ring.Requests, func(r workload.Request) bool { return !clients[r.Client].Publish(r.Topic).Allowed() })
	lap := func(allows func([]workload.Request) bool) float64 {
		var took time.Duration
		for requests := range slices.Chunk(ring.Requests, 2048) {
			if ring.Stamped {
				workload.Restamp(requests)
			}
			start := time.Now()
			allowed := allows(requests)
			took += time.Since(start)
			require.True(b, allowed)
		}
		return float64(took) / float64(len(ring.Requests))
	}
	throughGate := func(requests []workload.Request) bool {
		for _, r := range requests {
			if !gated[r.Client].Publish(r.Topic, false) {
				return false
			}
		}
		return true
	}
	direct := func(requests []workload.Request) bool {
		for _, r := range requests {
			if !clients[r.Client].Publish(r.Topic).Allowed() {
				return false
			}
		}
		return true
	}

	lap(throughGate) // warms its clients
	var whole, alone, ratios []float64
	for i := range b.N {
		whole, alone = append(whole, lap(throughGate)), append(alone, lap(direct))
		ratios = append(ratios, whole[i]/alone[i])
	}
	for unit, samples := range map[string][]float64{"gate-ns": whole, "engine-ns": alone, "gate/engine": ratios} {
		slices.Sort(samples)
		b.ReportMetric(samples[b.N/2], unit)
	}
	b.ReportMetric(0, "ns/op")
}
