package plugin

import (
	"cmp"
	"crypto/x509"
	"fmt"
	"log/slog"
	"strings"

	"github.com/topicacl/topicacl/gate"
)

// Certificates keeps the claims of each connection's certificate, so that it is parsed once, and so
// that they hold for the will and the offline session, for which Mosquitto has no certificate.
//
// Nothing tells when Mosquitto frees a connection. Its entry stays until the address is used for
// another. The methods are for Mosquitto's thread alone, and keep no caller's string.
type Certificates struct {
	gate         *gate.Gate
	log          *slog.Logger
	byConnection map[uintptr]*certified
}

type certified struct {
	number uintptr // of the certificate
	id     string
	claims *gate.Claims
	ends   int // how often a connection at this address has been said to end since
}

// Presented returns the claims of a connection that has the certificate of this number.
func (cs *Certificates) Presented(connection, number uintptr, names gate.Identity, der func(connection uintptr) []byte) *gate.Claims {
	c := cs.byConnection[connection]
	if c == nil || c.number != number || c.id != names.ClientID {
		cert, err := x509.ParseCertificate(der(connection))
		if err != nil {
			cs.log.Warn("cannot read a client's certificate", "address", strings.Clone(names.Address), "error", err)
		}
		c = &certified{number: number, id: strings.Clone(names.ClientID), claims: cs.gate.Certify(cert)}
		cs.byConnection[connection] = c
	}
	return c.claims
}

// Remembered returns the claims of a connection that has closed, or nil.
//
// Mosquitto 2.0 can tell of a WebSocket first when it has closed, and its will must not pass for that
// of an earlier connection. Deliveries are judged again anyway.
func (cs *Certificates) Remembered(connection uintptr, names gate.Identity, will bool) *gate.Claims {
	if c := cs.byConnection[connection]; c != nil && c.id == names.ClientID && (!will || c.ends <= 1) {
		return c.claims
	}
	return nil
}

// Disconnected notes that a connection has ended, and whether it still had its certificate.
func (cs *Certificates) Disconnected(connection uintptr, presented bool) {
	if c := cs.byConnection[connection]; c != nil && presented {
		c.ends = 1
	} else if c != nil {
		c.ends++
	}
}

// checkCertificates refuses a listener on which cert_fields would admit no one, or could not keep a
// session to its owner.
func (l *listener) checkCertificates(options map[string]string) error {
	place := cmp.Or(l.place, "the default listener")
	switch {
	case options["cert_fields"] == "":
	case !l.requiresCertificate || !l.hasCertfile || l.takesPSK:
		return fmt.Errorf(`%s: plugin_opt_cert_fields needs a certificate from every client; give this listener certfile and `+
			`"require_certificate true" and no psk_hint, or a topicacl of its own with per_listener_settings or plugin_use`, place)
	case l.certificates && options["allow_takeover"] != "true":
		return fmt.Errorf(`%s: with use_identity_as_username or use_subject_as_username, Mosquitto lets any certificate take any session `+
			`before it asks a plugin; put "allow_anonymous true" in its place and CN=device in plugin_opt_cert_fields, `+
			`or accept that with "plugin_opt_allow_takeover true"`, place)
	}
	return nil
}
