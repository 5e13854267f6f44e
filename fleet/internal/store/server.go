package store

import (
	"errors"
	"fmt"
	"net/url"
	"os"
	"strings"
	"time"

	"github.com/nats-io/nats.go"
)

const (
	reconnectWait = 250 * time.Millisecond
	pingInterval  = 5 * time.Second
)

// A Server is what fleet.Server converts to.
type Server struct {
	URL, User, Password, Token, Creds, NKey, CA, Cert, Key string

	TLSFirst    bool
	InboxPrefix string
	Options     []nats.Option
}

// Check finds every fault that needs no network to find.
func (s Server) Check() error { return errOf(s.options()) }

// options are those of a connection that reconnects for ever, and while it is down fails requests
// instead of saving them for later.
func (s Server) options() (nats.Options, error) {
	o := nats.GetDefaultOptions()
	o.Name = "topicacl"
	o.MaxReconnect, o.ReconnectWait, o.IgnoreAuthErrorAbort = -1, reconnectWait, true
	o.ReconnectJitter, o.ReconnectJitterTLS = reconnectWait, reconnectWait
	o.ReconnectBufSize = -1
	o.PingInterval = pingInterval
	// Failed requests report these. The default handler would print them.
	o.AsyncErrorCB = func(*nats.Conn, *nats.Subscription, error) {}

	var err error
	if o.Servers, err = splitURLs(s.URL); err != nil {
		return o, err
	}
	if err := s.checkFiles(); err != nil {
		return o, err
	}
	login, err := s.login()
	if err != nil {
		return o, err
	}
	options := []nats.Option{login}
	if s.CA != "" {
		options = append(options, nats.RootCAs(s.CA))
	}
	if (s.Cert == "") != (s.Key == "") {
		return o, errors.New("a TLS client certificate and its key go together")
	} else if s.Cert != "" {
		options = append(options, nats.ClientCert(s.Cert, s.Key))
	}
	if s.TLSFirst {
		options = append(options, nats.TLSHandshakeFirst())
	}
	if s.InboxPrefix != "" {
		options = append(options, nats.CustomInboxPrefix(s.InboxPrefix))
	}
	for _, set := range append(options, s.Options...) {
		if set == nil {
			continue
		}
		if err := set(&o); err != nil {
			return o, err
		}
	}
	// The client library reads the files again as it reconnects, with the connection locked.
	o.RootCAsCB, o.TLSCertCB, o.UserJWT = guard(s, o.RootCAsCB), guard(s, o.TLSCertCB), guard(s, o.UserJWT)
	if sign := o.SignatureCB; sign != nil {
		o.SignatureCB = func(nonce []byte) ([]byte, error) { return guard(s, func() ([]byte, error) { return sign(nonce) })() }
	}
	tolerateSlowLinks(&o)
	return o, nil
}

// guard returns a read that checks the files first, or nil for nil.
func guard[T any](s Server, read func() (T, error)) func() (T, error) {
	if read == nil {
		return nil
	}
	return func() (none T, _ error) {
		if err := s.checkFiles(); err != nil {
			return none, err
		}
		return read()
	}
}

// checkFiles refuses a pipe or a device, since to open one may wait for ever. It leaves any other fault to the opening.
func (s Server) checkFiles() error {
	creds := s.Creds
	if rest, ok := strings.CutPrefix(creds, "~"); ok { // The client library expands this path alone.
		creds = "$HOME" + rest
	}
	for _, path := range []string{os.ExpandEnv(creds), s.Creds, s.NKey, s.CA, s.Cert, s.Key} {
		if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
			return fmt.Errorf("%s is not a regular file; give a file on disk, not a pipe, a device or a directory", path)
		}
	}
	return nil
}

// splitURLs refuses what the client library would complete to a default address.
// Its errors do not quote a URL, which may hold a password.
func splitURLs(list string) ([]string, error) {
	if strings.TrimSpace(list) == "" {
		return nil, errors.New("no NATS server URL was given")
	}
	urls := strings.Split(list, ",")
	for i := range urls {
		urls[i] = strings.TrimSuffix(strings.TrimSpace(urls[i]), "/")
		full := urls[i]
		if !strings.Contains(full, "://") {
			full = "nats://" + full
		}
		u, err := url.Parse(full)
		if err != nil || u.Hostname() == "" {
			return nil, fmt.Errorf("NATS server URL %d of %d is not like nats://host:port", i+1, len(urls))
		}
		switch u.Scheme {
		case "nats", "tls", "ws", "wss":
		default:
			// The library would take a misspelt "tls" for plain text.
			return nil, fmt.Errorf("NATS server URL %d of %d: the scheme must be nats, tls, ws or wss", i+1, len(urls))
		}
	}
	return urls, nil
}

// login returns the option that logs in, or nil.
func (s Server) login() (nats.Option, error) {
	ways := 0
	for _, given := range []string{s.User, s.Token, s.Creds, s.NKey} {
		if given != "" {
			ways++
		}
	}
	switch {
	case ways > 1:
		return nil, errors.New("give only one of a NATS user, token, credentials file and NKey")
	case s.Password != "" && s.User == "":
		return nil, errors.New("a NATS password needs a user")
	case s.User != "" && s.Password == "":
		// To the nats command, a user alone is a token. The server takes what it expects.
		return func(o *nats.Options) error {
			o.User, o.Token = s.User, s.User
			return nil
		}, nil
	case s.User != "":
		return nats.UserInfo(s.User, s.Password), nil
	case s.Token != "":
		return nats.Token(s.Token), nil
	case s.Creds != "":
		return nats.UserCredentials(s.Creds), nil
	case s.NKey != "":
		return nats.NkeyOptionFromSeed(s.NKey)
	}
	return nil, nil
}
