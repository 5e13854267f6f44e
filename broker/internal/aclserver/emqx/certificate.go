package emqx

import (
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"maps"
	"regexp"

	"github.com/topicacl/topicacl/gate"
	"github.com/topicacl/topicacl/internal/files/strictjson"
)

// certText takes any value, since these keys mean nothing without --cert-fields.
func certText(r *strictjson.Reader) string {
	if r.IsText() {
		return r.RawText()
	}
	r.Skip()
	return ""
}

// certify adds the certificate's claims, which win where the request has the same attribute.
func (q *question) certify(g *gate.Gate) error {
	if g.Certify(nil) == nil { // The option is off.
		return nil
	}
	cert, err := q.certificate()
	if err != nil {
		return err
	}
	all, given := g.Certify(cert), claimsOf(&q.who)
	maps.Copy(given.Attributes, all.Attributes)
	all.Tags, all.Groups, all.Attributes = append(all.Tags, given.Tags...), append(all.Groups, given.Groups...), given.Attributes
	q.who.Claims = all
	return nil
}

// certificate returns as much of the client's as the request has, or nil. EMQX asks a client for one
// only with verify_peer, and gives cert_pem, which is DER in base 64, to authenticators alone.
func (q *question) certificate() (*x509.Certificate, error) {
	if q.certPEM != "" {
		der, err := base64.StdEncoding.DecodeString(q.certPEM)
		if err != nil {
			return nil, fmt.Errorf("cert_pem: %w", err)
		}
		return x509.ParseCertificate(der)
	}
	if q.certSubject == "" {
		return nil, nil
	}
	cert := new(x509.Certificate)
	for rest := q.certSubject; rest != ""; {
		part := subjectPart.FindStringSubmatch(rest)
		if part == nil {
			return nil, errors.New("cert_subject is not a name as RFC 4514 writes it")
		}
		if number, ok := subjectFields[part[1]]; ok {
			name := pkix.AttributeTypeAndValue{Type: asn1.ObjectIdentifier{2, 5, 4, number}, Value: escape.ReplaceAllStringFunc(part[2], unescape)}
			cert.Subject.Names = append(cert.Subject.Names, name)
		}
		rest = rest[len(part[0]):]
	}
	return cert, nil
}

var (
	subjectFields = map[string]int{"CN": 3, "SERIALNUMBER": 5, "O": 10, "OU": 11}
	subjectPart   = regexp.MustCompile(`^([\w.]+)=((?:[^\\,+]|\\.)*)(?:[,+]|$)`)
	escape        = regexp.MustCompile(`\\(?:[[:xdigit:]]{2}|.)`)
)

func unescape(escaped string) string {
	if b, err := hex.DecodeString(escaped[1:]); err == nil {
		return string(b)
	}
	return escaped[1:]
}
