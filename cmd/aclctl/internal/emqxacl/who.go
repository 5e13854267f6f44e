package emqxacl

import (
	"net/netip"
	"strings"

	"github.com/topicacl/topicacl/cmd/aclctl/internal/imported/cond"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/files/textfile"
)

// A who is the part of a rule that says which clients it is for. The zero value is all.
type who struct {
	kind    whoKind
	subject dsl.Who
	key     term // of an attribute
	value   term
	isRegex bool
	args    []who
}

type whoKind uint8

const (
	allOf whoKind = iota
	anyOf
	named
	addressed
	profiled
	placed // in a zone or on a listener
)

func (im *importer) readWho(t term) who {
	if t.is("all") {
		return who{}
	}
	if t.tag(3) == "client_attr" {
		im.needs(t.items[0], since("5.8.5"))
		w := im.readName(t.items[2], dsl.Attribute)
		if w.key = t.items[1]; w.key.kind == atomTerm {
			im.needs(w.key, since("5.9.0"))
		} else {
			im.readString(w.key, "the attribute's name")
		}
		im.checkVisible(w.key, "the attribute's name")
		return w
	}
	switch tag := t.tag(2); tag {
	case "username", "clientid":
		im.needs(t.items[0], version5On)
		fallthrough
	case "user", "client":
		if strings.HasPrefix(tag, "user") {
			return im.readName(t.items[1], dsl.User)
		}
		return im.readName(t.items[1], dsl.ClientID)
	case "zone", "listener":
		im.needs(t.items[0], since("5.9.0"))
		im.readName(t.items[1], 0)
		return who{kind: placed, value: t}
	case "security_profile":
		im.needs(t.items[0], hasProfiles)
		if profile := t.items[1]; !profile.is(string(Legacy)) && !profile.is(string(Hardened)) {
			im.oneOf(profile, "legacy or hardened", string(Legacy), string(Hardened))
		}
		return who{kind: profiled, value: t.items[1]}
	case "ipaddr":
		return readAddress(t.items[1])
	case "ipaddrs":
		return im.readList(t.items[1], anyOf, readAddress)
	case "and", "or":
		if im.Text[t.items[0].at] != '\'' {
			im.errorf(t.items[0].at, "%s is a word of Erlang's own; write '%[1]s' in single quotes", tag)
		}
		if tag == "and" {
			return im.readList(t.items[1], allOf, im.readWho)
		}
		return im.readList(t.items[1], anyOf, im.readWho)
	}
	im.oneOf(t, `all or a client, such as {user, "ana"}`, "all", "user", "username", "client", "clientid",
		"client_attr", "ipaddr", "ipaddrs", "zone", "listener", "security_profile", "and", "or")
	return who{}
}

func readAddress(t term) who { return who{kind: addressed, value: t} }

func (im *importer) readList(t term, kind whoKind, read func(term) who) who {
	w := who{kind: kind}
	if t.kind != listTerm {
		im.errorf(t.at, "expected a list in brackets, found %s", im.source(t))
		return w
	}
	for _, item := range t.items {
		w.args = append(w.args, read(item))
	}
	return w
}

func (im *importer) readName(t term, subject dsl.Who) who {
	w := who{kind: named, subject: subject, value: t}
	switch {
	case t.tag(2) == "re":
		im.needs(t.items[0], version5On)
		w.value, w.isRegex = t.items[1], true
		im.readString(w.value, "a regular expression")
	case t.is("all") && im.versions.some(version4):
		im.needs(t, version4|since("5.9.0"))
	case t.kind == atomTerm:
		im.needs(t, since("5.9.0"))
		im.checkVisible(t, "a name")
	default:
		im.readText(t, "a name")
	}
	return w
}

// condition translates the clients of the current rule. Where it cannot be exact, it
// holds for fewer clients in an allow and for more in a deny. A who has no negation, so
// what is true of each part is true of the whole.
func (im *importer) condition(w who) *dsl.Cond {
	switch w.kind {
	case named:
		return im.nameCondition(w)
	case addressed:
		return im.addressCondition(w.value)
	case placed:
		return im.unknown(w.value.at, "a policy cannot test a client's "+w.value.items[0].text)
	case profiled:
		if im.Profile == "" {
			return im.unknown(w.value.at, "--security-profile does not say whether EMQX ran as legacy, its default, or as hardened")
		}
		return cond.Constant(w.value.text == string(im.Profile))
	}
	args := make([]*dsl.Cond, len(w.args))
	for i, arg := range w.args {
		args[i] = im.condition(arg)
	}
	if w.kind == anyOf {
		return cond.Or(args...)
	}
	return cond.And(args...)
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

func (im *importer) nameCondition(w who) *dsl.Cond {
	name := dsl.Part{Who: w.subject, Key: w.key.text}
	if w.subject == dsl.Attribute {
		if name.Key == "" {
			return cond.Never
		}
		im.usesAttribute(w.key.at, name.Key, false)
	}
	text := w.value.text
	switch {
	case w.isRegex:
		return im.regexCondition(name, w.value)
	case w.value.is("all") && im.versions.all(version4):
		return cond.Always
	case w.value.is("all") && im.versions.some(version4):
		return im.unknown(w.value.at, "all as a name is everyone only in EMQX 4, and --emqx-version does not say that it is")
	case text == "" && name.Who != dsl.ClientID:
		return cond.And(cond.Is(name, ""), im.unknown(w.value.at, emptyOrMissing))
	case w.value.is("all") || text == "$all" || text == "*" || strings.HasPrefix(text, "^") || strings.Contains(text, "${"):
		im.warnf(w.value.at, `to EMQX %s is one name and no pattern, and so it is here; a pattern is written {re, "..."}`, textfile.Quote(text))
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
