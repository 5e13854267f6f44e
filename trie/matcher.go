// Package trie finds the MQTT patterns that match a topic. It is the index that
// topicacl decides with, without the rules and users.
//
// Give [New] your patterns, each with a value, in order of priority. Then ask the
// [Matcher] for a topic's best match, or for all of them.
//
// Patterns are the topic filters of MQTT 3.1.1 and 5. A "+" matches any one level, an
// empty one too. A final "#" matches any number of levels, so "a/#" matches "a". All else
// is compared byte for byte. A topic that starts with "$" matches only patterns that
// do: "#" and "+/load" miss "$SYS/load". The prefix "$share" has no meaning here, so
// take it off a shared subscription's filter first.
package trie

import (
	"fmt"
	"iter"
)

// An Entry is a pattern and the value that a match gives.
type Entry[V any] struct {
	Pattern string
	Value   V
}

// A Matcher is a list of entries, indexed by pattern. It never changes, and is safe
// for concurrent use. To change the list, make another and swap it in, as with an
// [sync/atomic.Pointer]. The zero value matches nothing.
//
// Its methods take no lock, allocate nothing and do not keep the topic. A look-up
// scans the topic once, and then takes about one hash probe for each way of placing "+"
// that the topic meets, however many patterns share it. At worst it tries each distinct
// pattern once.
//
// An invalid topic matches nothing, not even "#". That is one that is empty, is longer
// than 65,535 bytes, is not UTF-8, or holds a "+", a "#" or a NUL.
type Matcher[V any] struct {
	index  index
	values []V
}

// New returns a matcher for entries, of which an earlier one has priority over a later
// one. A pattern may occur more than once. New copies the values, keeps neither the
// slice nor the patterns, and takes time linear in their size.
//
// A pattern must be a valid filter of at most 64 levels. There may be 2,000,000 entries
// and 512 MiB of them, where each counts as its pattern's length, 96 bytes, and 48 more
// for each "+". The error is a [*PatternError] for the first entry that breaks any of
// this.
func New[V any](entries []Entry[V]) (*Matcher[V], error) {
	x, err := newIndex(len(entries), func(i uint32) string { return entries[i].Pattern })
	if err != nil {
		return nil, err
	}
	m := &Matcher[V]{index: x, values: make([]V, len(entries))}
	for i := range entries {
		m.values[i] = entries[i].Value
	}
	return m, nil
}

// Best returns the value of the first entry that matches topic, if any does. It is
// quicker than [Matcher.All], as it passes over all that cannot beat what it has found.
func (m *Matcher[V]) Best(topic string) (value V, ok bool) {
	if i, ok := m.index.best(topic); ok {
		return m.values[i], true
	}
	return value, false
}

// All yields the values of the entries that match topic, in order of priority. Entries
// with the same pattern are each yielded.
//
// Matches are put in order on the stack. So a topic with 32 or more is looked up a second
// time, and once again for each further 4,096. To allocate nothing, range over the result
// where you call All, and do not store it.
func (m *Matcher[V]) All(topic string) iter.Seq[V] {
	return func(yield func(V) bool) {
		m.index.all(topic, func(i uint32) bool { return yield(m.values[i]) })
	}
}

// A PatternError says why [New] refused an entry.
type PatternError struct {
	Index   int // of the entry, from 0
	Pattern string
	Reason  string // for people; its wording may change
}

// Error quotes the first 100 characters of the pattern.
func (e *PatternError) Error() string {
	return fmt.Sprintf("trie: entry %d, pattern %.100q: %s", e.Index, e.Pattern, e.Reason)
}
