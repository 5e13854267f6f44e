package rank

// Layers is the most layers that a policy has: one that was compiled whole, and those
// that hold the changes since. Each has places of its own, so a rank says which layer it
// is of. Only ranks of one layer compare as numbers, and any rank with [None].
const Layers = 3

const layerBits = 22 // enough for both verdicts of limit.Rules rules

// First returns the first place of a layer.
func First(layer int) int { return layer << layerBits }

// Layer returns the layer of r, which must not be [None].
func (r Rank) Layer() int { return r.Place() >> layerBits }

// Offset returns the place of r, counted from the first of its layer.
func (r Rank) Offset() int { return r.Place() & (1<<layerBits - 1) }

// A Set is a set of places. It is a bitmap in pages, which a changed copy shares with its
// original. It has room for one layer more than there are, where [None] falls.
type Set struct {
	pages [(Layers + 1) * layerPages]*page
}

const (
	pageBits   = 15
	layerPages = 1 << (layerBits - pageBits)
)

type page [1 << pageBits / 64]uint64

var blank page

func (r Rank) page() uint { return uint(r) >> (1 + pageBits) % ((Layers + 1) * layerPages) }
func (r Rank) word() uint { return uint(r) >> 1 % (1 << pageBits) / 64 }
func (r Rank) bit() uint  { return uint(r) >> 1 % 64 }

// Has reports whether the place of r is in s. The nil set is empty.
func (s *Set) Has(r Rank) bool { return s != nil && s.pages[r.page()][r.word()]>>r.bit()&1 != 0 }

// A Draft is a set that is being made from another, which stays as it is.
type Draft struct {
	*Set
	owned [Layers * layerPages]bool // the pages that it does not share
}

// Draft returns a copy of s to change.
func (s *Set) Draft() Draft {
	d := Draft{Set: new(Set)}
	if s == nil {
		d.Clear(0)
	} else {
		*d.Set = *s
	}
	return d
}

// Add adds the place of r, unless r is [None].
func (d *Draft) Add(r Rank) {
	if r == None {
		return
	}
	at := r.page()
	if !d.owned[at] {
		own := *d.pages[at]
		d.pages[at], d.owned[at] = &own, true
	}
	d.pages[at][r.word()] |= 1 << r.bit()
}

// Clear takes out the places of a layer and of those above it.
func (d *Draft) Clear(layer int) {
	for at := layer * layerPages; at < len(d.pages); at++ {
		d.pages[at] = &blank
	}
	clear(d.owned[layer*layerPages:])
}
