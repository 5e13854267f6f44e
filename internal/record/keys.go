package record

import "sync/atomic"

// The slots of a table. It is no larger than it must be, since a check costs what its cache miss costs.
const fewestSlots, mostSlots = 1 << 10, 1 << 21

// keys is a hash table that is at most half full. Anyone may read it while one writer adds.
type keys struct {
	slots []atomic.Uint64 // 0 where there is no key
	_     [64]byte
	count int
}

func newKeys(slots int) *keys { return &keys{slots: make([]atomic.Uint64, slots)} }

// find returns the key's slot, or else the one where it belongs.
func (t *keys) find(k Key) (slot *atomic.Uint64, found bool) {
	for i := uint(k >> 32); ; i++ {
		slot = &t.slots[i&uint(len(t.slots)-1)]
		if held := Key(slot.Load()); held == k || held == 0 {
			return slot, held == k
		}
	}
}

// with adds a key, and returns t or its successor. The largest table is succeeded by an empty one.
func (t *keys) with(k Key) *keys {
	if 2*t.count == mostSlots {
		t = newKeys(mostSlots)
	} else if 2*t.count == len(t.slots) {
		old := t.slots
		t = newKeys(2 * len(old))
		for i := range old {
			if held := Key(old[i].Load()); held != 0 {
				t.with(held)
			}
		}
	}
	slot, _ := t.find(k)
	slot.Store(uint64(k))
	t.count++
	return t
}
