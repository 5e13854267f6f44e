package arena

// A Builder lays out an [Arena].
type Builder struct {
	block []byte
	used  Ref
}

// NewBuilder returns a builder with room for about size bytes.
func NewBuilder(size int) *Builder {
	return &Builder{block: newBlock(size + wordSize), used: wordSize}
}

// Next returns the offset that the next allocation will have.
func (b *Builder) Next() Ref { return b.used }

// Alloc reserves n zero bytes, a multiple of 4.
func (b *Builder) Alloc(n Ref) Ref {
	r := b.used
	b.used += n
	if int(b.used) > len(b.block) {
		b.resize(int(b.used) + len(b.block)/2)
	}
	clear(b.block[r:b.used]) // it may have been used and taken back
	return r
}

// Within runs write with allocations starting at r, in room that is reserved
// already, and returns where they ended. If that is past the room, other records
// have been overwritten, and the caller must [Builder.Rewind] to before them.
func (b *Builder) Within(r Ref, write func()) (end Ref) {
	used := b.used
	b.used = r
	write()
	end, b.used = b.used, max(used, b.used)
	return end
}

// Rewind takes back everything from r on.
func (b *Builder) Rewind(r Ref) { b.used = r }

// AddText appends s, with zeros after it to fill its [Room].
func (b *Builder) AddText(s string) {
	r := b.Alloc(Room(len(s)))
	copy(b.block[r:], s)
}

// AddTextBefore appends s so that it ends where the next allocation starts, with
// zeros before it to fill its [Room].
func (b *Builder) AddTextBefore(s string) {
	b.Alloc(Room(len(s)))
	copy(b.block[int(b.used)-len(s):], s)
}

// Room returns the room that a text of n bytes takes, so that it can be compared
// eight bytes at a time.
func Room(n int) Ref { return Padded(max(n, 8)) }

// Add appends a record.
func Add[Record comparable](b *Builder, record Record) Ref {
	r := b.Alloc(Size[Record]())
	*At[Record](b.Draft(), r) = record
	return r
}

// Draft returns the block so far, whose records may be written to. It is good
// until the next allocation.
func (b *Builder) Draft() Arena { return Arena{String(b.block)} }

// Finish returns the finished block. The builder must not be used again.
func (b *Builder) Finish() Arena {
	if used := int(b.used); len(b.block) > used+used/16 {
		b.resize(used)
	}
	return b.Draft()
}

func (b *Builder) resize(size int) {
	block := newBlock(size)
	copy(block, b.block)
	b.block = block
}

func newBlock(size int) []byte {
	// Go aligns an allocation of whole cache lines to a cache line.
	const line = 64
	return allocate((size + maxRecord + line - 1) &^ (line - 1))[:size]
}
