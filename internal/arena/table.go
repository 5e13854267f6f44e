package arena

import (
	"encoding/binary"
	"math/bits"
)

// A Table finds records by hash. It keeps one byte of each hash, so what it
// returns is only a suggestion that the caller must check.
//
// To search it, take the [Bucket] at [Table.Home], try its [Bucket.Matches], and
// go on to [Table.Next] for as long as the bucket has [Bucket.Spilled].
type Table struct {
	Start   Ref
	Buckets uint32
}

// A Bucket is half a cache line of a [Table]. One comparison tests all of its
// slots, so a search has no loop whose length the processor must guess.
type Bucket struct {
	marks [8]uint8 // one for each slot, then the slots used, then the spilled flag
	refs  [slots]Ref
}

const (
	slots      = 6
	usedAt     = 6
	spilledAt  = 7
	bucketSize = 32

	// At this load one bucket in thirty spills.
	load = 3
)

// AddTable appends an empty table for n records.
func (b *Builder) AddTable(n int) Table {
	buckets := Ref(1)
	if n > slots {
		buckets = Ref(n+load-1) / load
		b.Align(bucketSize)
	}
	return Table{Start: b.Alloc(buckets * bucketSize), Buckets: uint32(buckets)}
}

// Insert adds one of the records that t was made for.
func (b *Builder) Insert(t Table, hash uint32, r Ref) {
	for at := t.Home(hash); ; at = t.Next(at) {
		bucket := At[Bucket](b.Draft(), at)
		if i := bucket.marks[usedAt]; i < slots {
			bucket.marks[i], bucket.refs[i] = mark(hash), r
			bucket.marks[usedAt]++
			return
		}
		bucket.marks[spilledAt] = 1
	}
}

// Home returns the first bucket to search for hash.
func (t Table) Home(hash uint32) Ref {
	return t.Start + Ref(uint64(hash)*uint64(t.Buckets)>>32)*bucketSize
}

// Next returns the bucket that the one at r spills into.
func (t Table) Next(r Ref) Ref {
	if r += bucketSize; r != t.End() {
		return r
	}
	return t.Start
}

// End returns the offset just past the table.
func (t Table) End() Ref { return t.Start + Ref(t.Buckets)*bucketSize }

// Spilled reports whether a record that belongs here is in a later bucket.
func (b *Bucket) Spilled() bool { return b.marks[spilledAt] != 0 }

// Slots is a set of a bucket's slots.
type Slots uint64

// Matches returns the slots that may hold a record with this hash. They are all
// in use.
func (b *Bucket) Matches(hash uint32) Slots {
	const ones, tops = 0x0101_0101_0101, 0x8080_8080_8080
	// A byte of x is zero where the mark matches. It has its top bit set where
	// the slot is empty, which the last step rules out.
	x := binary.LittleEndian.Uint64(b.marks[:]) ^ ones*uint64(mark(hash))
	return Slots((x - ones) &^ x & tops)
}

// First returns the record in the first of s.
func (b *Bucket) First(s Slots) Ref { return b.refs[bits.TrailingZeros64(uint64(s))/8] }

// Rest returns s without its first slot.
func (s Slots) Rest() Slots { return s & (s - 1) }

// mark takes bits of hash that Home hardly uses, and leaves the lowest two to
// callers that keep a kind there.
func mark(hash uint32) uint8 { return uint8(hash>>2) | 0x80 }
