package guard

// This file reads back what the others lay out. No decision runs it.

import (
	"encoding/binary"
	"net/netip"
	"slices"
	"strings"

	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/engine/arena"
)

// Contents returns what l was made from, with the tags and groups in order and each once.
func (l *Listing) Contents() (tags, groups []string, attributes map[string]string) {
	for i := range l.traits.len() {
		if l.traits.key(i).space() == InGroup {
			groups = append(groups, l.traits.name(i))
		} else {
			tags = append(tags, l.traits.name(i))
		}
	}
	if l.attributes != nil {
		attributes = make(map[string]string, len(*l.attributes))
		for _, a := range *l.attributes {
			attributes[a.name] = a.value
		}
	}
	slices.Sort(tags)
	slices.Sort(groups)
	return slices.Compact(tags), slices.Compact(groups), attributes
}

// Prefix undoes [Network].
func Prefix(network string) netip.Prefix {
	w := widthOf(network)
	b := binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(nil, arena.Word(network, 0)), arena.Word(network, 8))
	addr, _ := netip.AddrFromSlice(b[:w.family/8])
	return netip.PrefixFrom(addr, int(w.bits))
}

// CutPart returns the first name or text of a template that is not empty, and the rest.
func CutPart(template string) (_ dsl.Part, rest string) {
	switch template[:1] {
	case UserPlaceholder:
		return dsl.Part{Who: dsl.User}, template[1:]
	case ClientPlaceholder:
		return dsl.Part{Who: dsl.ClientID}, template[1:]
	case attributeMark:
		key, rest, _ := strings.Cut(template[1:], attributeMark)
		return dsl.Part{Who: dsl.Attribute, Key: key}, rest
	}
	end := 0
	for end < len(template) && template[end] < attributeMark[0] {
		end++
	}
	return dsl.Part{Text: template[:end]}, template[end:]
}
