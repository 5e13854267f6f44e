package compile

import (
	"math/bits"
	"strings"

	"github.com/cespare/xxhash/v2"

	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/engine/index"
)

// A tally has what is known of a set of rules as sums over them, so a change brings it up
// to date without reading the others.
type tally struct {
	count    int
	connects int    // the Connect rules
	weight   int    // an estimate of the compiled size, of which it is at least half
	sum      uint64 // of their hashes
}

// add adds u so many times, which is 1 or -1.
func (t *tally) add(u tally, times int) {
	t.count += times * u.count
	t.connects += times * u.connects
	t.weight += times * u.weight
	t.sum += uint64(times) * u.sum
}

// tallyOf returns the tally of one rule, without its regular expressions' weight.
func (rs *Rules) tallyOf(r *rule) tally {
	t := tally{count: 1, weight: rs.weigh(r), sum: rs.hash(r)}
	if r.scope == dsl.Connect {
		t.connects = 1
	}
	return t
}

func (rs *Rules) weigh(r *rule) int {
	// Generous figures for what the trie and the guards lay out for each part.
	const perRule, perWildcard, perStep = 96, 48, 64
	weight := perRule + int(r.nameLen) + int(r.patternLen) + perWildcard*strings.Count(rs.pattern(r), "+")
	for _, s := range rs.stepsOf(r) {
		weight += perStep + int(s.TextLen)
	}
	// A rule is laid out once for each trie that it is in, and the estimate allows for two.
	if r.refuses() && r.patternLen == 0 {
		weight *= int(index.Spaces)
	}
	return weight
}

// heft returns the weight of a rule with that of its regular expressions, shared or not.
func (rs *Rules) heft(r *rule) int {
	weight := rs.weigh(r)
	for _, s := range rs.stepsOf(r) {
		if s.Op.IsRegex() {
			weight += rs.regexes[s.Text(rs.allText())].weight
		}
	}
	return weight
}

// hash returns a hash of all that a rule means, with its name.
func (rs *Rules) hash(r *rule) uint64 {
	var h uint64
	mix := func(word uint64) {
		const odd = 0x9e3779b97f4a7c15
		high, low := bits.Mul64(h^word, odd)
		h = high ^ low
	}
	mix(xxhash.Sum64String(rs.allText()[r.textAt:][:int(r.nameLen)+int(r.patternLen)]))
	mix(uint64(r.priority)<<32 | uint64(r.nameLen)<<16 | uint64(r.scope))
	for v, gives := range r.gives {
		if gives {
			mix(1 << v)
		}
	}
	for _, s := range rs.stepsOf(r) {
		mix(xxhash.Sum64String(s.Text(rs.allText())))
		mix(uint64(s.Op)<<8 | uint64(s.Level))
		mix(uint64(uint32(s.Then))<<32 | uint64(uint32(s.OrElse)))
	}
	return h
}
