// Package radix sorts the million keys of a large policy in linear time.
// Comparison sorts would follow two strings to memory for each of twenty
// comparisons a key, which took most of the time of a load.
package radix

import (
	"cmp"
	"slices"
)

// An Item is a sort key and the index of what it stands for.
type Item struct {
	Key   uint64
	Index uint32
}

// Sort orders items by key, and keeps the order of equal ones.
func Sort(items []Item) { new(sorter).byKey(items) }

// An Alphabet gives each byte its place in an order. Place 0 is for the end of a
// string and must be given to no byte that occurs.
type Alphabet [256]uint8

// Order returns the indexes 0 to n-1 ordered by their text, equal ones in order.
func Order(n int, text func(index uint32) string, alphabet *Alphabet) []Item {
	items := make([]Item, n)
	for i := range items {
		items[i].Index = uint32(i)
	}
	s := sorter{text: text, alphabet: alphabet}
	s.byText(items, 0)
	return items
}

type sorter struct {
	text     func(uint32) string
	alphabet *Alphabet
	spare    []Item
}

// byText orders items whose texts agree before offset at, eight bytes a round.
func (s *sorter) byText(items []Item, at int) {
	for i := range items {
		items[i].Key = s.key(s.text(items[i].Index)[at:])
	}
	s.byKey(items)
	for len(items) > 0 {
		key, n := items[0].Key, 1
		for n < len(items) && items[n].Key == key {
			n++
		}
		if ended := uint8(key) == 0; n > 1 && !ended {
			s.byText(items[:n], at+8)
		}
		items = items[n:]
	}
}

func (s *sorter) key(text string) (key uint64) {
	text = text[:min(len(text), 8)]
	for i := range len(text) {
		key = key<<8 | uint64(s.alphabet[text[i]])
	}
	return key << (8 * (8 - len(text)))
}

func (s *sorter) byKey(items []Item) {
	var varying uint64
	sorted := true
	for i := 1; i < len(items); i++ {
		varying |= items[i].Key ^ items[0].Key
		sorted = sorted && items[i-1].Key <= items[i].Key
	}
	if sorted {
		return
	}
	if len(items) <= 32 {
		slices.SortStableFunc(items, func(a, b Item) int { return cmp.Compare(a.Key, b.Key) })
		return
	}
	if len(s.spare) < len(items) {
		s.spare = make([]Item, len(items))
	}
	from, to := items, s.spare[:len(items)]
	for shift := 0; shift < 64; shift += 8 {
		if uint8(varying>>shift) != 0 {
			distribute(to, from, shift)
			from, to = to, from
		}
	}
	copy(items, from)
}

// distribute copies from into to, ordered by one byte of the key.
func distribute(to, from []Item, shift int) {
	var next [256]uint32
	for _, it := range from {
		next[uint8(it.Key>>shift)]++
	}
	var sum uint32
	for b, n := range &next {
		next[b], sum = sum, sum+n
	}
	for _, it := range from {
		b := uint8(it.Key >> shift)
		to[next[b]] = it
		next[b]++
	}
}
