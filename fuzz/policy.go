package fuzz

import (
	"crypto/sha256"
	"iter"
	"math/rand/v2"
	"testing"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/analysis"
	"github.com/topicacl/topicacl/internal/analysis/casefile"
	"github.com/topicacl/topicacl/internal/program/request"
)

// A Request is one question about one client. It converts to an inspect.Request.
type Request struct {
	Client decide.Identity // with the traits that the engine's directory gives it
	Op     string          // "publish", "receive", "subscribe", or a scope without topics, such as "Connect"
	Topic  string          // or the filter
	Retain bool            // only with "publish"
}

// String returns the request as a line of test cases has it, without the verdict.
func (r Request) String() string {
	return casefile.Format(request.Request{Op: r.Op, Topic: r.Topic, Retain: r.Retain}.By(r.Client))
}

const (
	requestsPerRun = 64
	seedRuns       = 64
)

// Policy runs a fuzz target on an engine, which must not change meanwhile. Each run draws 64 requests
// from the names, patterns and tests of the engine's rules and users, and from near misses of those. It
// calls check with each and its decision. Without -fuzz, go test makes 64 runs.
//
// As under a broker, a client that the Connect rules refuse gets that decision for all it asks.
// Clients may have traits beside those of the directory, as a broker could give them.
func Policy(f *testing.F, eng *decide.Engine, check func(t *testing.T, r Request, d decide.Decision)) {
	f.Helper()
	p, err := analysis.Of(eng)
	if err != nil {
		f.Fatal(err)
	}
	words := newVocabulary(p)
	for i := range seedRuns {
		f.Add([]byte{byte(i)})
	}
	f.Fuzz(func(t *testing.T, seed []byte) {
		for r, d := range words.run(eng, seed) {
			if check(t, r, d); t.Failed() {
				return
			}
		}
	})
}

// run yields the requests of one run, and their decisions. The seed is hashed: the fuzzer's
// coverage says nothing of which rules were met, so each of its inputs should be a new draw.
func (v *vocabulary) run(eng *decide.Engine, seed []byte) iter.Seq2[Request, decide.Decision] {
	return func(yield func(Request, decide.Decision) bool) {
		random := rand.New(rand.NewChaCha8(sha256.Sum256(seed)))
		for range requestsPerRun {
			req := (&draw{vocabulary: v, Rand: random}).request()
			client := eng.SmallClient(req.Identity())
			d := client.Connect()
			if d.Allowed() && req.Op != dsl.Connect.String() {
				d = req.Ask(client)
			}
			if !yield(Request{v.policy.Users.Identity(req.Identity()), req.Op, req.Topic, req.Retain}, d) {
				return
			}
		}
	}
}
