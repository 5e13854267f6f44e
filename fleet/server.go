package fleet

import (
	"os"
	"strconv"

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
