package logic

import (
	"net/netip"
	"slices"
)

// An IPv4-mapped address is the IPv4 one, so no client has one of these.
var mapped = netip.MustParsePrefix("::ffff:0:0/96")

// families are all of IPv4 and of IPv6, each with an address that is kept for examples.
var families = [...]struct {
	all     netip.Prefix
	example netip.Addr
}{
	{netip.MustParsePrefix("0.0.0.0/0"), netip.MustParseAddr("192.0.2.1")},
	{netip.MustParsePrefix("::/0"), netip.MustParseAddr("2001:db8::1")},
}

func (t *Table) within(network netip.Prefix) Formula {
	text := network.String()
	t.networks[text] = network
	return t.atom(within, 0, text)
}

// AddressKnown returns the formula that the client has an address.
func (t *Table) AddressKnown() Formula {
	return t.Or(t.within(families[0].all), t.within(families[1].all))
}

// AnyAddress returns an address, or none if no formula would look at it.
func (t *Table) AnyAddress() netip.Addr {
	if len(t.networks) == 0 {
		return netip.Addr{}
	}
	return families[0].example
}

func (s *Solver) networkOf(f Formula) netip.Prefix { return s.table.networks[s.nodeOf(f).text] }

// impliedByNetwork rests on this: of two networks, either one holds the other or they
// share no address.
func (s *Solver) impliedByNetwork(n *node) fact {
	if s.inside == 0 {
		return fact{}
	}
	switch inside, network := s.networkOf(s.inside), s.table.networks[n.text]; {
	case !network.Overlaps(inside):
		return fact{no, s.causeOf(s.inside)}
	case network.Bits() <= inside.Bits():
		return fact{yes, s.causeOf(s.inside)}
	}
	return fact{}
}

// checkAddress reports whether the trail leaves the client an address, if it needs one.
func (s *Solver) checkAddress() (_ cause, ok bool) {
	if s.inside == 0 {
		return cause{}, true
	}
	addr, blame := s.addressIn(s.networkOf(s.inside))
	return blame.with(s.causeOf(s.inside)), addr.IsValid()
}

// someAddress returns an address that suits the trail, if that speaks of addresses and
// allows one.
func (s *Solver) someAddress() (addr netip.Addr) {
	if s.inside != 0 {
		addr, _ = s.addressIn(s.networkOf(s.inside))
	}
	for _, family := range families {
		if !addr.IsValid() && len(s.outside) > 0 {
			addr, _ = s.addressIn(family.all)
		}
	}
	return addr
}

// addressIn returns an address of a network that the trail does not rule out, or else
// none and why.
func (s *Solver) addressIn(network netip.Prefix) (_ netip.Addr, blame cause) {
	holes := []netip.Prefix{mapped}
	for _, f := range s.outside {
		if hole := s.networkOf(f); hole.Overlaps(network) {
			holes, blame = append(holes, hole), blame.with(s.causeOf(f))
		}
	}
	s.Work -= len(s.outside) + 4*len(holes)
	slices.SortFunc(holes, func(a, b netip.Prefix) int { return a.Addr().Compare(b.Addr()) })

	// The last start is the one that misses nothing. The others make plainer examples.
	for _, addr := range []netip.Addr{families[0].example, families[1].example, network.Addr().Next(), network.Addr()} {
		if !network.Contains(addr) {
			continue
		}
		for _, hole := range holes {
			if hole.Contains(addr) {
				addr = lastIn(hole).Next()
			}
		}
		if network.Contains(addr) {
			return addr, cause{}
		}
	}
	return netip.Addr{}, blame
}

func lastIn(network netip.Prefix) netip.Addr {
	b := network.Addr().AsSlice()
	for i := network.Bits(); i < 8*len(b); i++ {
		b[i/8] |= 0x80 >> (i % 8)
	}
	addr, _ := netip.AddrFromSlice(b)
	return addr
}
