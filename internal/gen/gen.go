// Package gen makes random policies, clients and requests for tests.
//
// Purely random topics would match no rule. So each generator first draws a
// small vocabulary full of near misses, builds rules from it, and derives its
// requests from those rules.
package gen

import (
	"math/rand/v2"
	"strconv"
	"strings"
)

// A Gen makes policies, and requests that fit them.
type Gen struct {
	script []byte
	rand   *rand.Rand

	levels   []string   // for patterns and topics; none holds / + # or NUL
	names    []string   // for users and client ids; each can stand in a rule
	labels   []string   // for tags and groups alike, to tempt a mix-up
	patterns [][]string // those used so far
	rules    int        // how many were named so far

	keys []string // of attributes; nil unless the generator is extended
	site bool     // see [Gen.Sites]
}

// New returns a generator that takes its first choices from script, a byte at a
// time, and the rest from seed. A fuzzer steers it by changing the script, and
// even an empty script gives a whole case.
func New(seed uint64, script []byte) *Gen {
	g := &Gen{script: script, rand: rand.New(rand.NewPCG(seed, 0))}
	g.drawVocabulary()
	return g
}

// Extended makes g use the whole language from now on, and returns it. Otherwise it leaves
// out attributes, addresses, names against names, groups at positions, PublishRetained and
// SubscribeFilter.
func (g *Gen) Extended() *Gen {
	g.keys = []string{"site", Pick(g, "Site", "sit", "is", "a b", "é", "site"+Pick(g, g.levels...))}
	if g.OneIn(5) {
		g.keys = append(g.keys, numbered("k", 20)...)
	}
	g.labels = append(g.labels, Pick(g, g.levels...), Pick(g, "", "+", "a/b", "$x", "b"))
	return g
}

func (g *Gen) extended() bool { return g.keys != nil }

// Intn returns a number from 0 to n-1.
func (g *Gen) Intn(n int) int {
	if len(g.script) == 0 || n > 256 {
		return g.rand.IntN(n)
	}
	choice := int(g.script[0]) % n
	g.script = g.script[1:]
	return choice
}

// OneIn returns true one time in n. A zero in the script gives false, so that
// minimising a failure removes what is rare from it.
func (g *Gen) OneIn(n int) bool { return g.Intn(n) == n-1 }

// Pick returns one of the choices.
func Pick[T any](g *Gen, choices ...T) T { return choices[g.Intn(len(choices))] }

// oddLevels are legal levels that some code might treat as special.
var oddLevels = []string{
	"", "", " ", "$", "$x", "$SYS", "$sys", "$SYSx", "$SY", "$share", "$SHARE", "x$", "*", ">", ".", "..",
	"%u", `"`, `\`, `\"`, "-- ", "é", "e\u0301", "温度", "🌡", "\uFFFD",
	// Close to / + # or NUL, which a scan of whole words could confuse them with.
	"0", ",", "!", "¯", "«", "£", "Ā", "\u07ff",
}

// boundaries are the sizes of words, vectors and narrow length fields.
var boundaries = []int{4, 8, 8, 16, 16, 24, 32, 32, 48, 64, 96, 128, 256}

func (g *Gen) drawVocabulary() {
	g.levels = []string{"a", "b"}
	for range g.Intn(4) {
		switch g.Intn(3) {
		case 0:
			g.levels = append(g.levels, Pick(g, oddLevels...))
		case 1:
			g.levels = append(g.levels, g.nearMiss(Pick(g, g.levels...)))
		default:
			long := g.filler(Pick(g, boundaries...) + g.Intn(5) - 2)
			g.levels = append(g.levels, long, g.nearMiss(long))
		}
	}

	g.names = []string{Pick(g, g.levels...), Pick(g, g.levels...), "a"}
	for range g.Intn(3) {
		g.names = append(g.names, Pick(g, "", "#", "+", "a/b", "a/#", "root", "ab", g.nearMiss(g.names[0])))
	}
	if g.OneIn(3) {
		g.names = append(g.names, numbered("u", 5+g.Intn(20))...)
	}

	g.labels = []string{"T", "t", "a", Pick(g, g.names...) + "x"}
	if g.OneIn(4) {
		g.labels = append(g.labels, numbered("t", Pick(g, 12, 70, 300))...)
	}
}

func numbered(prefix string, n int) []string {
	words := make([]string, n)
	for i := range words {
		words[i] = prefix + strconv.Itoa(i)
	}
	return words
}

// filler returns n bytes of text, perhaps with a wide character somewhere.
func (g *Gen) filler(n int) string {
	wide := Pick(g, "", "", "é", "温", "🌡")
	if len(wide) > n {
		wide = ""
	}
	ascii := strings.Repeat(Pick(g, "a", "abcdefg"), n)[:n-len(wide)]
	at := g.Intn(len(ascii) + 1)
	return ascii[:at] + wide + ascii[at:]
}

// nearMiss returns s with one character changed, added or dropped.
func (g *Gen) nearMiss(s string) string {
	runes := []rune(s)
	if len(runes) == 0 {
		return "a"
	}
	switch at := g.Intn(len(runes)); g.Intn(5) {
	case 0:
		return s + "a"
	case 1:
		return string(runes[:len(runes)-1])
	case 2:
		runes[len(runes)-1] = 'z'
	case 3:
		runes[at] = 'A'
	default:
		runes[at] = 'z'
	}
	return string(runes)
}
