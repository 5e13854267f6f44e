package guard

import (
	"encoding/binary"
	"net/netip"

	"github.com/topicacl/topicacl/internal/engine/arena"
)

// An address has its first bit at the top of high. The zero value is the unknown address,
// which is a family of its own, with one network.
type address struct {
	high, low uint64
	family    uint8 // the bits in an address
}

// anywhere is another such family, for a client that may come from any address.
var anywhere = address{family: 1}

func newAddress(addr netip.Addr) address {
	var b [16]byte
	addr = addr.Unmap()
	copy(b[:], addr.AsSlice())
	return address{binary.BigEndian.Uint64(b[:]), binary.BigEndian.Uint64(b[8:]), uint8(addr.BitLen())}
}

// first returns a with all but its first bits cleared.
func (a address) first(bits uint8) (high, low uint64) {
	const all = ^uint64(0)
	return a.high &^ (all >> bits), a.low &^ (all >> (max(bits, 64) - 64))
}

// A network is the text of an InNetwork test: its first address as two words, then its
// [width].
type network [18]byte

// A width is the family of a network and the length of its prefix.
type width struct{ family, bits uint8 }

func widthOf(network string) width { return width{network[16], network[17]} }

// network returns the network of so many bits that a is in.
func (a address) network(bits uint8) (n network) {
	high, low := a.first(bits)
	binary.LittleEndian.PutUint64(n[:], high)
	binary.LittleEndian.PutUint64(n[8:], low)
	n[16], n[17] = a.family, bits
	return n
}

// Network returns the text of the InNetwork test for a prefix, which must not be
// IPv4-mapped.
func Network(prefix netip.Prefix) string { return newAddress(prefix.Addr()).text(uint8(prefix.Bits())) }

// The texts of the InNetwork tests that only such a client passes.
var (
	Unknown  = address{}.text(0)
	Anywhere = anywhere.text(0)
)

func (a address) text(bits uint8) string {
	n := a.network(bits)
	return string(n[:])
}

// MoveAnywhere makes a new subject one that may come from any address.
func (s *Subject) MoveAnywhere() {
	moved := *s.details
	moved.address, s.details = anywhere, &moved
}

func (a address) in(network string) bool {
	w := widthOf(network)
	high, low := a.first(w.bits)
	return a.family == w.family && high == arena.Word(network, 0) && low == arena.Word(network, 8)
}
