package report

// The rules' conditions as ask.js reads them.

import (
	"math/big"
	"net/netip"
	"regexp/syntax"
	"unicode"

	"github.com/topicacl/topicacl/dsl"
)

type branch struct {
	If     cond `json:"if"`
	Allows bool `json:"allows"`
}

type cond struct {
	Op      string        `json:"op"`
	Args    []cond        `json:"args,omitempty"`
	Name    *part         `json:"name,omitempty"` // that is tested
	Value   []part        `json:"value,omitempty"`
	Text    string        `json:"text,omitempty"` // a tag or a group
	Level   int32         `json:"level,omitempty"`
	Program []instruction `json:"program,omitempty"`
	Start   int           `json:"start,omitempty"` // in Program
	Range   []address     `json:"range,omitempty"` // the first address, and the one after the last
}

type part struct {
	Who  string `json:"who,omitempty"`
	Text string `json:"text"` // or the attribute's key
}

// An address is a number, on one line for both families, and its text or "" if it is none.
type address [2]string

var opNames = map[dsl.Op]string{
	dsl.OpOr: "or", dsl.OpAnd: "and", dsl.OpNot: "not", dsl.OpIs: "is", dsl.OpMatches: "is", dsl.OpEquals: "is", dsl.OpStartsWith: "starts",
	dsl.OpHas: "tag", dsl.OpInGroup: "group", dsl.OpInGroupAt: "groupAt", dsl.OpPosition: "at", dsl.OpRegex: "regex", dsl.OpAddress: "address",
}

func newCond(c *dsl.Cond) cond {
	out := cond{Op: opNames[c.Op], Level: c.Level}
	for _, arg := range c.Args {
		out.Args = append(out.Args, newCond(arg))
	}
	for _, p := range c.Parts {
		out.Value = append(out.Value, part{p.Who.String(), p.Text + p.Key})
	}
	switch c.Op {
	case dsl.OpIs, dsl.OpMatches:
		out.Value = []part{{Text: c.Text}}
	case dsl.OpHas, dsl.OpInGroup:
		out.Text = c.Text
	case dsl.OpRegex:
		out.Program, out.Start = programOf(c.Text)
	case dsl.OpAddress:
		network := c.Network()
		first := numberOf(network.Addr())
		size := new(big.Int).Lsh(big.NewInt(1), uint(network.Addr().BitLen()-network.Bits()))
		out.Range = []address{addressOf(first), addressOf(size.Add(size, first))}
	}
	if out.Op == "is" || out.Op == "starts" || out.Op == "regex" {
		out.Name = &part{c.Who.String(), c.Key}
	}
	return out
}

// ipv6 is the number of "::", which follows 255.255.255.255.
var ipv6 = big.NewInt(1 << 32)

func numberOf(addr netip.Addr) *big.Int {
	n := new(big.Int).SetBytes(addr.AsSlice())
	if addr.Is6() {
		n.Add(n, ipv6)
	}
	return n
}

func addressOf(n *big.Int) address {
	rest, size := n, 4
	if n.Cmp(ipv6) >= 0 {
		rest, size = new(big.Int).Sub(n, ipv6), 16
	}
	if rest.BitLen() > 8*size {
		return address{n.String(), ""}
	}
	addr, _ := netip.AddrFromSlice(rest.FillBytes(make([]byte, size)))
	return address{n.String(), addr.String()}
}

// An instruction is one of Go's compiled expressions. A browser's own differ in meaning, and can
// take for ever. One with neither Next nor Match fails.
type instruction struct {
	Next   []uint32       `json:"next,omitempty"`
	Ranges []rune         `json:"ranges,omitempty"` // pairs; with some, it takes a character
	Needs  syntax.EmptyOp `json:"needs,omitempty"`
	Match  bool           `json:"match,omitempty"`
}

// programOf takes an expression that a policy has been loaded with.
func programOf(source string) (program []instruction, start int) {
	re, _ := syntax.Parse(source, syntax.Perl)
	compiled, _ := syntax.Compile(re.Simplify())
	for _, from := range compiled.Inst {
		in := instruction{Next: []uint32{from.Out}, Ranges: from.Rune}
		switch from.Op {
		case syntax.InstAlt, syntax.InstAltMatch:
			in.Next = append(in.Next, from.Arg)
		case syntax.InstEmptyWidth:
			in.Needs = syntax.EmptyOp(from.Arg)
		case syntax.InstMatch, syntax.InstFail:
			in = instruction{Match: from.Op == syntax.InstMatch}
		case syntax.InstRune, syntax.InstRune1:
			if len(from.Rune) == 0 {
				in = instruction{}
			} else if r := from.Rune[0]; len(from.Rune) == 1 {
				in.Ranges = []rune{r, r}
				for other := unicode.SimpleFold(r); other != r && syntax.Flags(from.Arg)&syntax.FoldCase != 0; other = unicode.SimpleFold(other) {
					in.Ranges = append(in.Ranges, other, other)
				}
			}
		}
		program = append(program, in)
	}
	return program, compiled.Start
}
