package emqxacl

import (
	"net/netip"
	"strings"

	"github.com/topicacl/topicacl/cmd/aclctl/internal/imported/cond"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/files/textfile"
)

// A who is the part of a rule that says which clients it is for. It is translated only when
// the whole file has shown its versions.
//
// Where the condition cannot be exact, it holds for fewer clients in an allow and for more in
// a deny. A who has no negation, so what is true of each part is true of the whole.
type who func() *dsl.Cond

func everyone() *dsl.Cond { return cond.Always }

func (im *importer) readWho(t term) who {
	if t.is("all") {
		return everyone
	}
	if t.tag(3) == "client_attr" {
		return im.readAttribute(t)
	}
	switch tag := t.tag(2); tag {
	case "username", "clientid":
		im.needs(t.items[0], version5On)
		fallthrough
	case "user", "client":
		if strings.HasPrefix(tag, "user") {
			return im.readName(t.items[1], user)
		}
		return im.readName(t.items[1], clientID)
	case "zone", "listener":
		im.needs(t.items[0], since("5.9.0"))
		im.readName(t.items[1], dsl.Part{})
		return func() *dsl.Cond { return im.unknown(t.at, "a policy cannot test a client's "+tag) }
	case "security_profile":
		im.needs(t.items[0], hasProfiles)
		return im.readProfile(t.items[1])
	case "ipaddr":
		return im.readAddress(t.items[1])
	case "ipaddrs":
		return im.readList(t.items[1], cond.Or, im.readAddress)
	case "and", "or":
		if im.Text[t.items[0].at] != '\'' {
			im.errorf(t.items[0].at, "%s is a word of Erlang's own; write '%[1]s' in single quotes", tag)
		}
		if tag == "and" {
			return im.readList(t.items[1], cond.And, im.readWho)
		}
		return im.readList(t.items[1], cond.Or, im.readWho)
	}
	im.oneOf(t, `all or a client, such as {user, "ana"}`, "all", "user", "username", "client", "clientid",
		"client_attr", "ipaddr", "ipaddrs", "zone", "listener", "security_profile", "and", "or")
	return nil
}

func (im *importer) readList(t term, join func(...*dsl.Cond) *dsl.Cond, read func(term) who) who {
	if t.kind != listTerm {
		im.errorf(t.at, "expected a list in brackets, found %s", im.source(t))
		return nil
	}
	var parts []who
	for _, item := range t.items {
		parts = append(parts, read(item))
	}
	return func() *dsl.Cond {
		var conds []*dsl.Cond
		for _, part := range parts {
			conds = append(conds, part())
		}
		return join(conds...)
	}
}

func (im *importer) readProfile(t term) who {
	if !t.is(string(Legacy)) && !t.is(string(Hardened)) {
		im.oneOf(t, "legacy or hardened", string(Legacy), string(Hardened))
	}
	return func() *dsl.Cond {
		if im.Profile == "" {
			return im.unknown(t.at, "--security-profile does not say whether EMQX ran as legacy, its default, or as hardened")
		}
		return cond.Constant(t.text == string(im.Profile))
	}
}

func (im *importer) readAttribute(t term) who {
	im.needs(t.items[0], since("5.8.5"))
	key := t.items[1]
	test := im.readName(t.items[2], dsl.Part{Who: dsl.Attribute, Key: key.text})
	if key.kind == atomTerm {
		im.needs(key, since("5.9.0"))
	} else {
		im.readString(key, "the attribute's name")
	}
	im.checkVisible(key, "the attribute's name")
	return func() *dsl.Cond {
		if key.text == "" {
			return cond.Never
		}
		im.usesAttribute(key.at, key.text, false)
		return test()
	}
}

func (im *importer) readName(t term, name dsl.Part) who {
	switch {
	case t.tag(2) == "re":
		im.needs(t.items[0], version5On)
		im.readString(t.items[1], "a regular expression")
		return func() *dsl.Cond { return im.regexCondition(name, t.items[1]) }
	case t.is("all") && im.versions.some(version4):
		im.needs(t, version4|since("5.9.0"))
	case t.kind == atomTerm:
		im.needs(t, since("5.9.0"))
		im.checkVisible(t, "a name")
	default:
		im.readText(t, "a name")
	}
	return func() *dsl.Cond { return im.nameCondition(name, t) }
}

func (im *importer) readAddress(t term) who {
	return func() *dsl.Cond { return im.addressCondition(t) }
}

// unknown stands for a test that a policy cannot make.
func (im *importer) unknown(at int, why string) *dsl.Cond {
	if im.denying {
		im.losef(at, "%s, so the deny applies whatever the answer", why)
		return cond.Always
	}
	im.losef(at, "%s, so what depends on that is not granted", why)
	return cond.Never
}

func (im *importer) nameCondition(name dsl.Part, t term) *dsl.Cond {
	text := t.text
	switch {
	case t.is("all") && im.versions.all(version4):
		return cond.Always
	case t.is("all") && im.versions.some(version4):
		return im.unknown(t.at, "all as a name is everyone only in EMQX 4, and --emqx-version does not say that it is")
	case text == "" && name.Who != dsl.ClientID:
		return cond.And(cond.Is(name, ""), im.unknown(t.at, emptyOrMissing))
	case t.is("all") || text == "$all" || text == "*" || strings.HasPrefix(text, "^") || strings.Contains(text, "${"):
		im.warnf(t.at, `to EMQX %s is one name and no pattern, and so it is here; a pattern is written {re, "..."}`, textfile.Quote(text))
	}
	return cond.Is(name, text)
}

const emptyOrMissing = "a policy cannot tell an empty name, which this matches, from a missing one"

// usesAttribute tells once where attributes must come from.
func (im *importer) usesAttribute(at int, key string, fromCertificate bool) {
	switch was, seen := im.attributes[key]; {
	case !seen:
		im.attributes[key] = fromCertificate
		im.warnf(at, "the broker or the users file must supply %s; a client without it gets no grant by it, and escapes a deny",
			dsl.Part{Who: dsl.Attribute, Key: key})
	case was != fromCertificate:
		im.errorf(at, "a client attribute and the certificate's common name would both be ATTRIBUTE %s; rename the attribute", key)
	}
}

func (im *importer) addressCondition(t term) *dsl.Cond {
	network, err := netip.ParsePrefix(t.text)
	if addr, addrErr := netip.ParseAddr(t.text); addrErr == nil && addr.Zone() == "" {
		network, err = netip.PrefixFrom(addr, addr.BitLen()), nil
	}
	if t.kind != stringTerm || err != nil {
		im.errorf(t.at, `expected an address or prefix written in full, such as "10.1.2.3" or "fd00::/8", found %s`, im.source(t))
		return cond.Never
	}
	network = network.Masked()
	switch {
	case network.Addr().Is4In6() && !im.denying:
		return im.unknown(t.at, "a policy cannot tell an IPv4-mapped address from the IPv4 one")
	case network.Bits() == 48 && im.denying: // esockd_cidr:end_mask has 49 where it means 48.
		network = netip.PrefixFrom(network.Addr(), 32).Masked()
		im.warnf(t.at, "by a slip, EMQX reads a /48 as a /32; so the deny is for %s, as it was there", network)
	case network.Bits() == 48:
		im.losef(t.at, "by a slip, EMQX reads a /48 as a /32; only the /48 is granted")
	}
	if network.IsSingleIP() {
		return &dsl.Cond{Op: dsl.OpAddress, Text: network.Addr().String()}
	}
	return &dsl.Cond{Op: dsl.OpAddress, Text: network.String()}
}
