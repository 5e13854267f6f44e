package fuzz

import (
	"net/netip"
	"slices"
	"strings"

	"github.com/topicacl/topicacl/dsl"
)

// A truth is a value of three-valued logic, in which AND is the least of its
// operands and OR the greatest.
type truth int

const (
	no truth = iota - 1
	unknown
	yes
)

func (ref *Reference) truth(c *dsl.Cond, id *Identity, levels []string) truth {
	switch {
	case c.Op == dsl.OpOr:
		t := no
		for i := 0; i < len(c.Args) && t != yes; i++ {
			t = max(t, ref.truth(c.Args[i], id, levels))
		}
		return t
	case c.Op == dsl.OpAnd:
		t := yes
		for i := 0; i < len(c.Args) && t != no; i++ {
			t = min(t, ref.truth(c.Args[i], id, levels))
		}
		return t
	case c.Op == dsl.OpNot:
		return -ref.truth(c.Args[0], id, levels)
	case c.Op == dsl.OpAddress && !id.Address.IsValid():
		return unknown
	case ref.holds(c, id, levels):
		return yes
	}
	return no
}

// holds runs one test.
func (ref *Reference) holds(c *dsl.Cond, id *Identity, levels []string) bool {
	name := id.name(c.Who, c.Key)
	level := ""
	if 1 <= c.Level && int(c.Level) <= len(levels) {
		level = levels[c.Level-1]
	}
	value, whole := id.join(c.Parts)
	switch c.Op {
	case dsl.OpIs, dsl.OpMatches:
		return name == c.Text
	case dsl.OpRegex:
		return ref.regexes[c.Text].MatchString(name)
	case dsl.OpEquals:
		return whole && name == value
	case dsl.OpStartsWith:
		return whole && strings.HasPrefix(name, value)
	case dsl.OpHas:
		return slices.Contains(id.Tags, c.Text)
	case dsl.OpInGroup:
		return slices.Contains(id.Groups, c.Text)
	case dsl.OpInGroupAt:
		return level != "" && slices.Contains(id.Groups, level)
	case dsl.OpPosition:
		return level != "" && whole && level == value
	case dsl.OpAddress:
		return inNetwork(id.Address, c.Text)
	case dsl.OpFilterIs:
		return strings.Join(levels, "/") == c.Text
	case dsl.OpWildcard:
		if c.Level == 0 {
			return slices.Contains(levels, "+") || slices.Contains(levels, "#")
		}
		return level == "+" || slices.Contains(levels[:min(len(levels), int(c.Level))], "#")
	}
	return false
}

func (id *Identity) name(who dsl.Who, key string) string {
	switch who {
	case dsl.User:
		return id.User
	case dsl.ClientID:
		return id.ClientID
	}
	return id.Attributes[key]
}

// join returns the text of parts for id, unless a name among them is empty.
func (id *Identity) join(parts []dsl.Part) (text string, whole bool) {
	for _, p := range parts {
		switch {
		case p.Who == 0:
			text += p.Text
		case id.name(p.Who, p.Key) == "":
			return "", false
		default:
			text += id.name(p.Who, p.Key)
		}
	}
	return text, true
}

// inNetwork reports whether addr is the address in text, or has the prefix in it.
func inNetwork(addr netip.Addr, text string) bool {
	addr = addr.WithZone("").Unmap()
	if !strings.Contains(text, "/") {
		return addr == netip.MustParseAddr(text).Unmap()
	}
	network := netip.MustParsePrefix(text)
	if network.Addr().Is4In6() {
		return addr.Is4() && network.Contains(netip.AddrFrom16(addr.As16()))
	}
	return network.Contains(addr)
}
