package aclserver

import (
	"crypto/sha256"
	"crypto/subtle"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/topicacl/topicacl/broker/internal/daemon"
)

// credentialFiles are the paths of what the server and its callers prove themselves with.
// Any may be "".
type credentialFiles struct {
	token string
	daemon.TLSFiles
}

// credentials are one reading of those files.
type credentials struct {
	tokens [][sha256.Size]byte // Digests hide a token's length from the time of a comparison.
	tls    *tls.Config         // or nil
}

func (f credentialFiles) load() (c *credentials, err error) {
	c = new(credentials)
	if f.token != "" {
		if c.tokens, err = readTokens(f.token); err != nil {
			return nil, err
		}
	}
	// A failed handshake is no denial to EMQX. So the handshake only proves that the caller
	// has the key of its certificate, and checkCertificate does the rest.
	c.tls, err = f.Load(tls.RequestClientCert)
	return c, err
}

// readTokens reads one token a line. A second lets callers change over without a denial.
func readTokens(path string) (digests [][sha256.Size]byte, err error) {
	text, err := daemon.ReadText(path)
	if err != nil {
		return nil, err
	}
	for i, line := range strings.Split(text, "\n") {
		token := strings.TrimSpace(line)
		if token == "" {
			continue
		}
		if token[0] == '#' || strings.ContainsFunc(token, func(c rune) bool { return c <= ' ' || c > '~' }) {
			return nil, fmt.Errorf("%s:%d: want one word of ASCII as a token, and no comment", path, i+1)
		}
		digests = append(digests, sha256.Sum256([]byte(token)))
	}
	if digests == nil {
		return nil, fmt.Errorf("%s: the file has no token", path)
	}
	return digests, nil
}

var (
	errNoToken    = errors.New("no token; send it as a bearer token, or as the password of basic authentication")
	errWrongToken = errors.New("the token is wrong")
)

// checkToken also takes the token as a password, since VerneMQ and RabbitMQ can send no
// header of the operator's, but will send the password of a URL.
func (c *credentials) checkToken(r *http.Request) error {
	if c.tokens == nil {
		return nil
	}
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	if !strings.EqualFold(scheme, "Bearer") {
		_, token, _ = r.BasicAuth()
	}
	if token == "" {
		return errNoToken
	}
	given, matches := sha256.Sum256(append(make([]byte, 0, 128), token...)), 0
	for _, digest := range c.tokens {
		matches |= subtle.ConstantTimeCompare(given[:], digest[:])
	}
	if matches == 0 {
		return errWrongToken
	}
	return nil
}

// checkCertificate verifies a connection's certificate, once for each reading of the files.
func (c *credentials) checkCertificate(caller *conn) error {
	if c.tls == nil || c.tls.ClientCAs == nil {
		return nil
	}
	if caller.verifiedBy != c {
		caller.verifiedBy, caller.verdict = c, c.verify(caller.Conn.(*tls.Conn).ConnectionState().PeerCertificates)
	}
	return caller.verdict
}

func (c *credentials) verify(chain []*x509.Certificate) error {
	if len(chain) == 0 {
		return errors.New("no client certificate")
	}
	options := x509.VerifyOptions{
		Roots: c.tls.ClientCAs, Intermediates: x509.NewCertPool(),
		KeyUsages: []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth},
	}
	for _, intermediate := range chain[1:] {
		options.Intermediates.AddCert(intermediate)
	}
	if _, err := chain[0].Verify(options); err != nil {
		return fmt.Errorf("the client certificate: %w", err)
	}
	return nil
}
