package arena

import (
	"encoding/binary"
	"math/bits"
)

// A Table finds slots by hash. It keeps seven bits of each hash, so what it returns
// is only a suggestion that the caller must check.
//
// The buckets hold nothing but those marks, which keeps them in the cache when the
// slots, which lie before them, do not fit. A slot may be a [Ref] or a whole record.
//
// To search a table, try the [Bucket.Matches] of the bucket at [Table.Home], and go
// on to [Table.Next] for as long as a bucket has [Bucket.Spilled].
type Table struct {
	Start   Ref
	Buckets uint32
}

// A Bucket has the marks of seven slots. One comparison tests them all, so a search
// has no loop whose length the processor must guess.
type Bucket struct {
	bytes [8]uint8 // the marks, which are 0 for free slots, and then 0 or spilled
}

const (
	slots      = 7
	spilled    = 1
	bucketSize = 8

	// At this mean load one record in twenty is not in its own bucket.
	load = 5
)

// RefSize is the size of a slot that holds a [Ref].
const RefSize = 4

// AddTable appends an empty table for n records. Each slot may reach a margin back
// from its offset, and the rest of its size forward.
func (b *Builder) AddTable(n int, slotSize, margin Ref) Table {
	buckets := Ref(1)
	if n > slots {
		buckets = Ref(n+load-1) / load
		n = int(buckets) * slots
	}
	b.Alloc(margin + Ref(n)*slotSize)
	return Table{Start: b.Alloc(buckets * bucketSize), Buckets: uint32(buckets)}
}

// Claim takes a slot for one of the records that t was made for.
func (b *Builder) Claim(t Table, hash uint32, slotSize Ref) Ref {
	for i := t.Home(hash); ; i = t.Next(i) {
		bucket := t.Bucket(b.Draft(), i)
		slot := 0 // a lone bucket may have fewer slots than marks
		if t.Buckets > 1 {
			slot = favourite(hash)
		}
		for range slots {
			if bucket.bytes[slot] == 0 {
				bucket.bytes[slot] = mark(hash)
				return t.slot(i, slot, slotSize)
			}
			slot = (slot + 1) % slots
		}
		bucket.bytes[slots] = spilled
	}
}

// Insert adds r to a table whose slots hold refs.
func (b *Builder) Insert(t Table, hash uint32, r Ref) {
	*At[Ref](b.Draft(), b.Claim(t, hash, RefSize)) = r
}

// Home returns the first bucket to search for hash.
func (t Table) Home(hash uint32) int { return int(uint64(hash) * uint64(t.Buckets) >> 32) }

// IsCold reports whether t is so large that even its buckets are often not in the cache.
func (t Table) IsCold() bool { return t.Buckets > 64<<10/bucketSize }

// Likely returns the slot that two records in three are in, without reading t, which
// must have more than one bucket.
func (t Table) Likely(hash uint32, slotSize Ref) Ref {
	return t.slot(t.Home(hash), favourite(hash), slotSize)
}

// Next returns the bucket that bucket i spills into.
func (t Table) Next(i int) int {
	if i++; i != int(t.Buckets) {
		return i
	}
	return 0
}

// Bucket returns bucket i.
func (t Table) Bucket(a Arena, i int) *Bucket { return At[Bucket](a, t.Start+Ref(i)*bucketSize) }

// Slot returns the offset of the first of s, which are slots of bucket i.
func (t Table) Slot(i int, s Slots, slotSize Ref) Ref {
	return t.slot(i, bits.TrailingZeros64(uint64(s))/8, slotSize)
}

func (t Table) slot(bucket, slot int, slotSize Ref) Ref {
	return t.Start - Ref(bucket*slots+slot+1)*slotSize
}

// End returns the offset just past the table.
func (t Table) End() Ref { return t.Start + Ref(t.Buckets)*bucketSize }

// Spilled reports whether a record that belongs here is in a later bucket.
func (b *Bucket) Spilled() bool { return b.bytes[slots] == spilled }

// Slots is a set of a bucket's slots.
type Slots uint64

// Matches returns the slots that may hold a record with this hash. They are all
// in use.
func (b *Bucket) Matches(hash uint32) Slots {
	const ones, tops = 0x01_0101_0101_0101, 0x80_8080_8080_8080
	// A byte of x is zero where the mark matches. It has its top bit set where
	// the slot is empty, which the last step rules out.
	x := binary.LittleEndian.Uint64(b.bytes[:]) ^ ones*uint64(mark(hash))
	return Slots((x - ones) &^ x & tops)
}

// Rest returns s without its first slot.
func (s Slots) Rest() Slots { return s & (s - 1) }

// mark takes bits of hash that Home hardly uses, and leaves the lowest two to
// callers that keep a kind there.
func mark(hash uint32) uint8 { return uint8(hash>>2) | 0x80 }

// favourite is the slot of a bucket that a record takes if it is free.
func favourite(hash uint32) int { return int(uint8(hash>>2)) * slots >> 8 }
