package dsl

import (
	"fmt"
	"net/netip"
	"strings"

	"github.com/topicacl/topicacl/internal/files/textfile"
)

// Network returns the addresses of an [OpAddress] test. A lone address is a prefix of
// full length, and an IPv4-mapped one is IPv4. If the parser would refuse c.Text, the
// prefix is not valid.
func (c *Cond) Network() netip.Prefix {
	network, _ := parseNetwork(c.Text)
	return network
}

func parseNetwork(text string) (netip.Prefix, error) {
	if strings.Contains(text, "%") {
		return netip.Prefix{}, fmt.Errorf("%s has a zone; addresses are compared without theirs", textfile.Quote(text))
	}
	var network netip.Prefix // which each parser leaves invalid on an error
	if strings.Contains(text, "/") {
		network, _ = netip.ParsePrefix(text)
	} else if addr, err := netip.ParseAddr(text); err == nil {
		network = netip.PrefixFrom(addr, addr.BitLen())
	}
	const mappedBits = 128 - 32
	if addr := network.Addr(); addr.Is4In6() && network.Bits() >= mappedBits {
		network = netip.PrefixFrom(addr.Unmap(), network.Bits()-mappedBits)
	}
	switch {
	case !network.IsValid():
		return netip.Prefix{}, fmt.Errorf(`%s is no IP address or prefix, such as "10.1.2.3", "10.0.0.0/8" or "fd00::/8"`, textfile.Quote(text))
	case network != network.Masked():
		return netip.Prefix{}, fmt.Errorf("the prefix %s has host bits set; did you mean %q?", textfile.Quote(text), network.Masked())
	}
	return network, nil
}
