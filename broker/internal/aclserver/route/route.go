// Package route is what aclserver needs to know of one broker's protocol.
package route

import (
	"io"
	"net/http"

	"github.com/topicacl/topicacl/gate"
)

// A Route speaks one protocol. It gets every request whose path starts with the level Name.
//
// The server checks the caller, the method, the body's size and that there is a policy. If
// one of those is wrong, or there is no answer for the path, or the answer fails or panics,
// the server logs why and sends what Deny returns.
type Route struct {
	Name    string
	Answers map[string]Answer // by whole path
	Deny    func(Fault) Reply

	// Abstain is the reply that leaves a request to the broker's next source, if the protocol has one.
	// In audit mode it is the only reply.
	Abstain *Reply
	// OnlyEnforces says that the broker acts on each reply, and that none leaves the verdict to it.
	OnlyEnforces bool

	// TakesGET lets a GET's query stand for the body of a POST.
	TakesGET bool
	// AnswersLines says that the reply has a line for each of the body's, and so may be far longer.
	AnswersLines bool
	// Shrink, if set, takes what no answer needs out of a body that may be too long.
	Shrink func(io.Reader) io.Reader
}

// An Answer replies to one request. It keeps nothing of a client. The gate refuses partial filters. An
// error means that the request is malformed. It is logged, so it must hold no password.
type Answer func(g *gate.Gate, header http.Header, body string) (Reply, error)

// WithClaims calls judge for a request that gives some claims. If it returns an error, which is
// that of [gate.Gate.CheckClaims], the request must be denied.
func WithClaims(g *gate.Gate, given func(kind, name string) bool, judge func()) error {
	if err := g.CheckClaims(given); err != nil {
		return err
	}
	judge()
	return g.CheckClaims(given) // The policy may have changed meanwhile.
}

// A Fault is why a request was not put to the policy.
type Fault struct {
	Status int // that an ordinary HTTP service would give
	Err    error
}

// A Reply is a whole response.
type Reply struct {
	Status int
	Type   string // of the content
	Body   string
}

// JSONType is the content type of JSON.
const JSONType = "application/json"

// JSON returns a reply with the status 200.
func JSON(body string) Reply { return Reply{http.StatusOK, JSONType, body} }

// Text returns a reply with the status 200.
func Text(body string) Reply { return Reply{http.StatusOK, "text/plain; charset=utf-8", body} }
