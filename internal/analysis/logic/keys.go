package logic

// Keys let a caller find the few formulas of many that a client can satisfy.

import (
	"net/netip"
	"regexp/syntax"
	"slices"
	"strings"
	"unicode/utf8"
)

// A Key stands for the clients with some name, id, address or trait: a letter for which, and then
// its text and a NUL, or just the start of its text. Two keys of a name, an id or an address can
// hold of one client only if one starts with the other.
type Key string

func wholeKey(letter, text string) Key { return Key(letter + text + "\x00") }

var slotLetters = [...]string{userSlot: "n", clientSlot: "i"}

// networkKey spells out the bits.
func networkKey(network netip.Prefix) Key {
	bytes := network.Addr().AsSlice()
	key := []byte{'p', byte('0' + len(bytes))}
	for i := range network.Bits() {
		key = append(key, '0'+bytes[i/8]>>(7-i%8)&1)
	}
	return Key(key)
}

// Keys returns those of the parts of c that are known, and of the traits that it surely has.
func (c *Client) Keys() (keys []Key) {
	if c.Open&Name == 0 {
		keys = append(keys, wholeKey("n", c.User))
	}
	if c.Open&ID == 0 {
		keys = append(keys, wholeKey("i", c.ClientID))
	}
	if addr := c.Address.WithZone("").Unmap(); c.Open&Address == 0 && addr.IsValid() {
		keys = append(keys, networkKey(netip.PrefixFrom(addr, addr.BitLen())))
	}
	for _, tag := range c.Tags {
		keys = append(keys, wholeKey("t", tag))
	}
	for _, group := range c.Groups {
		keys = append(keys, wholeKey("g", group))
	}
	for key, value := range c.Attributes {
		keys = append(keys, wholeKey("a", key+"="+value))
	}
	return keys
}

// Keys returns keys of some parts, such that f holds only for a client with one of them. It
// returns none if f's form does not show that. Unless c is nil, f is about that client.
// It is about the topics that are in all of some filters.
func (t *Table) Keys(f Formula, parts Parts, c *Client, filters ...string) []Key {
	n := &t.nodes[f.node()]
	if n.kind != conjunction {
		if f.negated() {
			return nil
		}
		if key, part := t.keyOf(n, c, filters); part&parts != 0 && len(key) > 1 {
			return []Key{key}
		}
		return nil
	}
	// A disjunction needs all of its operands, and a conjunction one. The later is likely the rarer.
	var keys []Key
	for _, arg := range slices.Backward(n.args) {
		more := t.Keys(f.operand(arg), parts, c, filters...)
		if (more == nil) == f.negated() {
			return more
		}
		keys = append(keys, more...)
	}
	return keys
}

func (t *Table) keyOf(n *node, c *Client, filters []string) (Key, Parts) {
	switch {
	case (n.kind == fills || n.kind == inGroupAt) && n.slot.isLevel():
		return t.keyAt(n, filters)
	case n.kind == hasTag:
		return wholeKey("t", n.text), Traits
	case n.kind == inGroup:
		return wholeKey("g", n.text), Traits
	case n.kind == within:
		return networkKey(t.networks[n.text]), Address
	case n.kind == equals && n.slot >= firstAttribute && n.text != "":
		return wholeKey("a", t.attributes[n.slot-firstAttribute]+"="+n.text), Traits
	case n.slot > clientSlot:
	case n.kind == equals:
		return wholeKey(slotLetters[n.slot], n.text), partOf(n.slot)
	case n.kind == matches:
		return Key(slotLetters[n.slot] + startOf(n.text)), partOf(n.slot)
	case n.kind == fills || n.kind == extends:
		key := []byte(slotLetters[n.slot])
		for _, piece := range t.templates[n.text] {
			switch {
			case !piece.isVariable():
				key = append(key, byte(piece))
			case c != nil && piece.slot() == userSlot && c.Open&Name == 0:
				key = append(key, c.User...)
			default:
				return Key(key), partOf(n.slot)
			}
		}
		if n.kind == fills {
			key = append(key, 0)
		}
		return Key(key), partOf(n.slot)
	}
	return "", 0
}

// keyAt returns the key of the group or the name that a test compares with a level, if a filter
// spells that out.
func (t *Table) keyAt(test *node, filters []string) (Key, Parts) {
	for _, filter := range filters {
		levels, _ := splitFilter(filter)
		at := int(test.slot - firstLevel)
		if filter == "" || at >= len(levels) || levels[at] == "+" {
			continue
		}
		if test.kind == inGroupAt {
			return wholeKey("g", levels[at]), Traits
		}
		template := t.templates[test.text]
		i := slices.IndexFunc(template, symbol.isVariable)
		before, _ := template[:i].text()
		if after, whole := template[i+1:].text(); whole {
			name := strings.TrimSuffix(strings.TrimPrefix(levels[at], before), after)
			if before+name+after != levels[at] {
				return wholeKey("!", ""), Name // which no client has
			}
			return t.keyOf(&node{atom: atom{equals, template[i].slot(), name}}, nil, nil)
		}
	}
	return "", 0
}

// startOf returns a text that each match of a regular expression starts the name with.
func startOf(source string) string {
	re, err := syntax.Parse(source, syntax.Perl)
	if err != nil || re.Op != syntax.OpConcat || re.Sub[0].Op != syntax.OpBeginText ||
		re.Sub[1].Op != syntax.OpLiteral || re.Sub[1].Flags&syntax.FoldCase != 0 {
		return ""
	}
	text, _, _ := strings.Cut(string(re.Sub[1].Rune), string(utf8.RuneError)) // which matches any byte that is not UTF-8
	return text
}
