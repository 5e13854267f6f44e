package daemon

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"fmt"

	"github.com/topicacl/topicacl/internal/files/atomicfile"
	"github.com/topicacl/topicacl/internal/files/textfile"
)

// ReadText reads a file of tokens, keys or certificates. It never waits, as it would for a FIFO.
func ReadText(path string) (string, error) {
	data, _, err := atomicfile.Read(path)
	if err != nil {
		return "", err
	}
	text, _, fault := textfile.Decode(data)
	if fault != nil {
		return "", fmt.Errorf("%s: %s", path, fault.Msg)
	}
	return text, nil
}

// TLSFiles are the paths of a server's certificate and key, and of its clients' authorities. Any may be "".
type TLSFiles struct{ Cert, Key, ClientCA string }

// Load returns nil without a certificate. If there are authorities, it asks for clients' certificates by auth.
func (f TLSFiles) Load(auth tls.ClientAuthType) (*tls.Config, error) {
	if f.Cert == "" {
		return nil, nil
	}
	cert, certErr := ReadText(f.Cert)
	key, keyErr := ReadText(f.Key)
	pair, err := tls.X509KeyPair([]byte(cert), []byte(key))
	if err = cmp.Or(certErr, keyErr, err); err != nil {
		return nil, fmt.Errorf("load the TLS certificate: %w", err)
	}
	config := &tls.Config{Certificates: []tls.Certificate{pair}}
	if f.ClientCA != "" {
		authorities, err := ReadText(f.ClientCA)
		if err != nil {
			return nil, fmt.Errorf("load the clients' authorities: %w", err)
		}
		config.ClientAuth, config.ClientCAs = auth, x509.NewCertPool()
		if !config.ClientCAs.AppendCertsFromPEM([]byte(authorities)) {
			return nil, fmt.Errorf("%s: the file has no PEM certificate", f.ClientCA)
		}
	}
	return config, nil
}
