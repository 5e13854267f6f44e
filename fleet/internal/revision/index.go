package revision

import (
	"encoding/binary"
	"maps"
	"slices"
	"strings"

	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/users"
)

// An Index is what it takes of a push to check a change of users. It spares reading a large one.
type Index struct {
	Users string            `json:"users"` // their names in order, each with a line feed
	Sizes []byte            `json:"sizes"` // the labels, attributes and bytes of each, as varints
	Total Size              `json:"total"`
	Rules map[string]string `json:"rules"` // the text of each that reads tags, groups or attributes

	UsersBytes    int `json:"users_bytes"` // 0 if there is no users file
	PolicyBytes   int `json:"policy_bytes"`
	LargestPolicy int `json:"largest_policy"`

	names []string
	sizes []uint32
}

// IsWorthStoring reports whether the push is large.
func (x *Index) IsWorthStoring() bool { return x.PolicyBytes+x.UsersBytes > 256<<10 }

// NewIndex returns the index of a push.
func NewIndex(c *Content) (*Index, error) {
	x := &Index{Rules: map[string]string{}}
	if c.Users != nil {
		all, err := users.Parse(*c.Users)
		if err != nil {
			return nil, err
		}
		var names strings.Builder
		for _, name := range slices.Sorted(maps.Keys(all)) {
			names.WriteString(name + "\n")
			size := SizeOf(name, all[name])
			x.Total = x.Total.Replace(Size{}, size)
			for _, n := range []int{size.Labels, size.Attributes, size.Bytes} {
				x.Sizes = binary.AppendUvarint(x.Sizes, uint64(n))
			}
		}
		x.Users, x.UsersBytes = names.String(), len(c.Users.Data)
	}
	for _, f := range c.Policies {
		x.PolicyBytes, x.LargestPolicy = x.PolicyBytes+len(f.Data), max(x.LargestPolicy, len(f.Data))
		if err := EachRule(f, func(r *dsl.Rule) {
			if readsDirectory(r) {
				x.Rules[strings.Clone(r.Name)] = r.String()
			}
		}); err != nil {
			return nil, err
		}
	}
	x.Open()
	return x, nil
}

func readsDirectory(r *dsl.Rule) bool {
	for test := range r.Tests() {
		if test.Op == dsl.OpHas || test.Op == dsl.OpInGroup || test.Op == dsl.OpInGroupAt ||
			slices.ContainsFunc(test.Names(), func(p dsl.Part) bool { return p.Who == dsl.Attribute }) {
			return true
		}
	}
	return false
}

// Open readies an index that has been unpacked, and reports whether it is sound.
func (x *Index) Open() bool {
	x.names = strings.Split(x.Users, "\n")
	x.names = x.names[:len(x.names)-1]
	x.sizes = make([]uint32, 0, 3*len(x.names))
	for rest := x.Sizes; len(rest) > 0; {
		n, read := binary.Uvarint(rest)
		if read <= 0 {
			return false
		}
		x.sizes, rest = append(x.sizes, uint32(n)), rest[read:]
	}
	return len(x.sizes) == 3*len(x.names)
}

// SizeOf returns the size of the push's user of that name, or zero if it has none.
func (x *Index) SizeOf(name string) Size {
	i, found := slices.BinarySearch(x.names, name)
	if !found {
		return Size{}
	}
	return Size{1, int(x.sizes[3*i]), int(x.sizes[3*i+1]), int(x.sizes[3*i+2])}
}
