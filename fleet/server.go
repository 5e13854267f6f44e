package fleet

import (
	"errors"
	"fmt"
	"net/url"
	"os"
	"strconv"
	"strings"

	"github.com/nats-io/nats.go"
)

// A Server says how to reach NATS and log in. Only URL is required.
type Server struct {
	// URL is one server's URL, or several with commas between them.
	URL string

	// At most one way to log in. A URL may hold a user and password, or a token.
	User, Password string
	Token          string
	Creds          string // a credentials file
	NKey           string // a file with an NKey seed

	CA        string // a PEM file of the authorities to trust, in place of the system's
	Cert, Key string // PEM files of a client certificate
	TLSFirst  bool   // shake hands before the server's greeting

	// InboxPrefix replaces "_INBOX" in the subjects that answers come on.
	InboxPrefix string

	// Options are applied last, for whatever the fields above cannot say.
	Options []nats.Option
}

// ServerFromEnv returns the Server that these variables describe: NATS_URL,
// NATS_USER, NATS_PASSWORD, NATS_TOKEN, NATS_CREDS, NATS_NKEY, NATS_CA, NATS_CERT,
// NATS_KEY, NATS_TLSFIRST and NATS_INBOX_PREFIX. NATS_TLSFIRST is true if it is
// set to anything but a spelling of false.
func ServerFromEnv() Server {
	first := os.Getenv("NATS_TLSFIRST")
	on, err := strconv.ParseBool(first)
	return Server{
		URL:  os.Getenv("NATS_URL"),
		User: os.Getenv("NATS_USER"), Password: os.Getenv("NATS_PASSWORD"), Token: os.Getenv("NATS_TOKEN"),
		Creds: os.Getenv("NATS_CREDS"), NKey: os.Getenv("NATS_NKEY"),
		CA: os.Getenv("NATS_CA"), Cert: os.Getenv("NATS_CERT"), Key: os.Getenv("NATS_KEY"),
		TLSFirst:    on || first != "" && err != nil,
		InboxPrefix: os.Getenv("NATS_INBOX_PREFIX"),
	}
}

// Connect connects to the server. The connection reconnects for ever, and while it
// is down it fails requests instead of saving them for later.
func (s Server) Connect() (*nats.Conn, error) {
	options, err := s.options()
	if err != nil {
		return nil, err
	}
	nc, err := options.Connect()
	if err != nil {
		return nil, fmt.Errorf("connect to NATS: %w", err)
	}
	return nc, nil
}

// options finds every fault that needs no network to find.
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
	tolerateSlowLinks(&o)
	return o, nil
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
