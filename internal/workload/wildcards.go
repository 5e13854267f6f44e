package workload

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"

	"github.com/topicacl/topicacl/decide"
)

const (
	wildcardTags    = 200
	wildcardClients = 10_000
	tagsPerClient   = 12
)

var levelNames = []string{"region-", "site-", "area-", "line-", "cell-", "unit-", "sensor-", "value-"}

// In these conditions the first two tags are ones that the rule's intended
// client holds, and the last two are any of the 200.
var conditions = []string{
	"USER HAS Tag%[1]d OR USER HAS Tag%[3]d",
	"USER HAS Tag%[1]d AND USER HAS Tag%[2]d",
	"USER HAS Tag%[1]d AND NOT USER HAS Tag%[3]d",
	"(USER HAS Tag%[3]d OR USER HAS Tag%[1]d) AND NOT USER HAS Tag%[4]d",
	"USER HAS Tag%[1]d AND USER HAS Tag%[2]d OR USER HAS Tag%[3]d",
	"USER HAS Tag%[1]d AND NOT (USER HAS Tag%[3]d OR USER HAS Tag%[4]d)",
}

// wildcards has patterns of five to eight levels, each level a + three times
// in ten, and a # after one pattern in five. A pattern keeps at least two
// literal levels: otherwise a large policy would hold thousands of copies of
// +/+/+/+/+, and the strongest few would decide every request.
type wildcards struct {
	rules int
	names int // for each level; it grows so that a topic matches a handful of rules at any size
	seed  uint64
}

func newWildcards(rules int, seed uint64) model {
	return wildcards{rules: rules, names: 2 + int(math.Round(1.5*math.Cbrt(float64(rules)))), seed: seed}
}

func (w wildcards) tags(client int) []int {
	r, tags := stream(^w.seed, client), make([]int, 0, tagsPerClient)
	for len(tags) < tagsPerClient {
		if tag := r.IntN(wildcardTags); !slices.Contains(tags, tag) {
			tags = append(tags, tag)
		}
	}
	return tags
}

func (w wildcards) level(r *rand.Rand, depth int) string {
	return levelNames[depth] + strconv.Itoa(r.IntN(w.names))
}

// pattern draws a rule's levels, and the client that the rule is written for.
func (w wildcards) pattern(r *rand.Rand) (levels []string, client int) {
	levels = make([]string, 5+r.IntN(4), len(levelNames)+1)
	for literals := 0; literals < 2; {
		literals = 0
		for depth := range levels {
			levels[depth] = "+"
			if !percent(r, 30) {
				levels[depth] = w.level(r, depth)
				literals++
			}
		}
	}
	if percent(r, 20) {
		levels = append(levels, "#")
	}
	return levels, r.IntN(wildcardClients)
}

func (w wildcards) rule(i int) rule {
	r := stream(w.seed, i)
	levels, client := w.pattern(r)
	held := w.tags(client)[r.IntN(tagsPerClient-1):]
	cond := fmt.Sprintf(pick(r, conditions), held[0], held[1], r.IntN(wildcardTags), r.IntN(wildcardTags))
	body := grant(cond, percent(r, 10))
	if i%5 == 2 {
		body = "IF " + cond + " THEN DENY"
	}
	return rule{fmt.Sprintf("access-%07d", i), 1 + r.IntN(50), strings.Join(levels, "/"), body}
}

func (w wildcards) identity(i int) decide.Identity {
	id := decide.Identity{User: fmt.Sprintf("user-%05d", i), ClientID: fmt.Sprintf("app-%05d", i)}
	for _, tag := range w.tags(i) {
		id.Tags = append(id.Tags, "Tag"+strconv.Itoa(tag))
	}
	return id
}

func (w wildcards) topic(r *rand.Rand) Request {
	levels, client := w.pattern(stream(w.seed, r.IntN(w.rules)))
	stray := percent(r, 15) // a topic that was drawn without regard to any rule
	for depth, level := range levels {
		switch {
		case level == "#":
			levels[depth] = pick(r, metrics)
		case level == "+" || stray:
			levels[depth] = w.level(r, depth)
		}
	}
	if percent(r, 15) {
		client = r.IntN(wildcardClients)
	}
	return Request{Client: client, Topic: strings.Join(levels, "/")}
}

func (w wildcards) filter(r *rand.Rand) Request { return widen(r, w.topic(r)) }
