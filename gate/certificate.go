package gate

import (
	"crypto/sha256"
	"crypto/x509"
	"encoding/asn1"
	"encoding/base64"
	"fmt"
	"slices"
	"strings"

	"github.com/topicacl/topicacl/internal/files/textfile"
)

// A certField is a part of a certificate that has any number of values.
type certField struct {
	name      string
	inSubject bool
	values    func(*x509.Certificate) []string
}

// certSerial changes at each renewal, so it is no part of who holds a certificate.
const certSerial = "serial"

var certFields = []certField{
	ofSubject("CN", 3), ofSubject("O", 10), ofSubject("OU", 11), ofSubject("serialNumber", 5),
	{certSerial, false, func(c *x509.Certificate) []string {
		return []string{fmt.Sprintf("%0*X", 2*max(1, len(c.SerialNumber.Bytes())), c.SerialNumber)} // as openssl prints it
	}},
	{"DNS", false, func(c *x509.Certificate) []string { return slices.Clone(c.DNSNames) }},
	{"URI", false, func(c *x509.Certificate) (uris []string) {
		for _, uri := range c.URIs {
			uris = append(uris, uri.String())
		}
		return uris
	}},
}

// ofSubject reads Names, since Subject.CommonName would hide all but the last of several.
func ofSubject(field string, number int) certField {
	kind := asn1.ObjectIdentifier{2, 5, 4, number}
	return certField{field, true, func(c *x509.Certificate) (values []string) {
		for _, name := range c.Subject.Names {
			if text, ok := name.Value.(string); ok && name.Type.Equal(kind) {
				values = append(values, text)
			}
		}
		return values
	}}
}

// A certMapping is one pair of [Options.CertFields].
type certMapping struct {
	certField
	kind, attribute string // The kind is as for [Gate.CheckClaims].
}

func parseCertFields(text string) (mappings []certMapping, _ error) {
	if text == "" {
		return nil, nil
	}
	for _, pair := range strings.Split(text, ",") {
		field, to, _ := strings.Cut(pair, "=")
		field, to = strings.TrimSpace(field), strings.TrimSpace(to)
		i := slices.IndexFunc(certFields, func(f certField) bool { return f.name == field })
		if i < 0 || to == "" || strings.ContainsAny(to, "=\"' \t") {
			return nil, fmt.Errorf("the certificate fields have %s; want pairs such as O=tenant,OU=groups, "+
				"whose fields are CN, O, OU, serialNumber, serial, DNS or URI", textfile.Quote(pair))
		}
		m := certMapping{certFields[i], "attribute", to}
		if to == "groups" || to == "tags" {
			m.kind, m.attribute = strings.TrimSuffix(to, "s"), ""
		} else if slices.ContainsFunc(mappings, func(other certMapping) bool { return other.attribute == to }) {
			return nil, fmt.Errorf("the certificate fields give the attribute %s twice", textfile.Quote(to))
		}
		mappings = append(mappings, m)
	}
	return mappings, nil
}

// Certify returns the claims that [Options.CertFields] takes from a client's certificate, or nil without
// that option. The broker must have verified the certificate; otherwise pass nil. Call it once for a
// connection. You may add to the claims before they are in use.
//
// Without a certificate, or without exactly one value for each attribute, the claims are such that the
// client is denied everything, and the log says why.
func (g *Gate) Certify(cert *x509.Certificate) *Claims {
	if g.certFields == nil {
		return nil
	} else if cert == nil {
		return &Claims{}
	}
	claims, holder := &Claims{Attributes: map[string]string{}}, sha256.New()
	for _, name := range cert.Subject.Names {
		_, _ = fmt.Fprintf(holder, "%s=%q", name.Type, name.Value)
	}
	for _, m := range g.certFields {
		if !m.inSubject && cert.SerialNumber == nil { // Only the subject is known, so no names is no answer.
			return &Claims{fault: "certificate-lacks-" + m.name}
		}
		values := slices.DeleteFunc(m.values(cert), func(value string) bool { return value == "" })
		if m.name != certSerial {
			_, _ = fmt.Fprintf(holder, "%q", values)
		}
		switch {
		case m.kind == "group":
			claims.Groups = append(claims.Groups, values...)
		case m.kind == "tag":
			claims.Tags = append(claims.Tags, values...)
		case len(values) == 0:
			return &Claims{fault: "certificate-lacks-" + m.name}
		case len(values) > 1:
			return &Claims{fault: "certificate-repeats-" + m.name}
		default:
			claims.Attributes[m.attribute] = values[0]
		}
	}
	claims.Holder = base64.RawStdEncoding.EncodeToString(holder.Sum(nil))
	return claims
}

// certifies reports whether [Options.CertFields] gives a claim.
func (g *Gate) certifies(kind, name string) bool {
	return slices.ContainsFunc(g.certFields, func(m certMapping) bool { return m.kind == kind && (m.attribute == "" || m.attribute == name) })
}

// uncertified returns why a client lacks the claims that each must have from a certificate, or "".
func (c *Client) uncertified() string {
	switch claims := c.shared.who.Claims; {
	case c.gate.certFields == nil || claims != nil && claims.Holder != "":
		return ""
	case claims != nil && claims.fault != "":
		return claims.fault
	}
	return "no-verified-certificate"
}
