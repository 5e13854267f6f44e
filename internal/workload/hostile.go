package workload

import (
	"fmt"
	"math/rand/v2"
	"strings"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/internal/limit"
)

const hostileLevels = 14

// hostile has every mix of + and a literal over 14 levels, and then a #. Each
// topic matches all 16,384 patterns, and each client passes half of every
// condition and the whole of none, so that no rule ends the search early.
type hostile struct{}

func newHostile(int, uint64) model { return hostile{} }

// hostilePath returns 14 levels, with a + for each bit that is set in wild.
func hostilePath(wild int) string {
	var b strings.Builder
	for depth := range hostileLevels {
		level := byte('a' + depth)
		if wild>>depth&1 == 1 {
			level = '+'
		}
		b.Write([]byte{level, '/'})
	}
	return b.String()
}

func (hostile) rule(i int) rule {
	cond := fmt.Sprintf("USER HAS Visitor AND USER HAS Clearance%d", i%200)
	return rule{fmt.Sprintf("maze-%05d", i), 1 + i%97, hostilePath(i) + "#", grant(cond, false)}
}

func (hostile) identity(client int) decide.Identity {
	name := fmt.Sprintf("visitor-%03d", client)
	return decide.Identity{User: name, ClientID: name, Tags: []string{"Visitor"}}
}

// request pads half its topics to the greatest legal length.
func (hostile) request(r *rand.Rand, path string, pads ...string) Request {
	topic := path + uuid(r)
	if percent(r, 50) {
		pad, room := pick(r, pads), limit.TopicBytes-len(topic)
		topic += strings.Repeat("x", room%len(pad)) + strings.Repeat(pad, room/len(pad))
	}
	return Request{Client: r.IntN(100), Topic: topic}
}

func (h hostile) topic(r *rand.Rand) Request {
	return h.request(r, hostilePath(0), "x", "語", "/", "/x")
}

// filter pads with one long level only, since the reference's time on a filter
// is quadratic in its depth.
func (h hostile) filter(r *rand.Rand) Request {
	path := hostilePath(r.IntN(1 << hostileLevels))
	if percent(r, 50) {
		return Request{Client: r.IntN(100), Topic: path + "#"}
	}
	return h.request(r, path, "x", "語")
}
