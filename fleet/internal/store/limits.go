package store

import (
	"errors"
	"fmt"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// checkVersion refuses a server that cannot be asked for a subject's next message.
// It would answer with some other message, or none.
func checkVersion(nc *nats.Conn) error {
	var major, minor int
	if _, err := fmt.Sscanf(nc.ConnectedServerVersion(), "%d.%d", &major, &minor); err == nil && (major < 2 || major == 2 && minor < 9) {
		return fmt.Errorf("the NATS server is version %d.%d, and a fleet needs 2.9 or later", major, minor)
	}
	return nil
}

// chunkSize leaves room in a message for the base64 in which a chunk is read back. It is small, since
// a server drops a client that takes more than ten seconds over one.
func (s *Store) chunkSize() uint32 {
	return uint32(min(s.nc.MaxPayload()/2, 32<<10))
}

// The codes of the server's errors that pass by themselves.
const (
	codeNotAvailable jetstream.ErrorCode = 10008
	codeNotLeader    jetstream.ErrorCode = 10009
	codeOffline      jetstream.ErrorCode = 10118
	codeTooMany      jetstream.ErrorCode = 10167
)

// The codes of those that a setting causes.
const (
	codeAccountFull      jetstream.ErrorCode = 10002
	codeNoPeers          jetstream.ErrorCode = 10005
	codeServerFull       jetstream.ErrorCode = 10023
	codeMaxStreams       jetstream.ErrorCode = 10027
	codeCannotReserve    jetstream.ErrorCode = 10047
	codeNotClustered     jetstream.ErrorCode = 10074
	codeStoreFailed      jetstream.ErrorCode = 10077
	codeMaxBytesRequired jetstream.ErrorCode = 10113
	codeNoTier           jetstream.ErrorCode = 10120
	codeMaxStreamBytes   jetstream.ErrorCode = 10122
)

var room = fmt.Sprintf("a fleet reserves %d MiB for reports, and keeps %d revisions besides", maxNodesBytes>>20, Kept)

// remedies name the setting behind a refusal, which the server's own words do not.
var remedies = map[jetstream.ErrorCode]string{
	codeAccountFull:      "raise the account's max_file: " + room,
	codeServerFull:       "raise the server's max_file_store: " + room,
	codeCannotReserve:    "raise the server's max_file_store or the account's max_file: " + room,
	codeMaxStreamBytes:   "raise the account's disk_max_stream_bytes: " + room,
	codeNoPeers:          "each replica (see --replicas) needs a running server with room under its max_file_store: " + room,
	codeNotClustered:     "a lone server holds one copy: use --replicas 1",
	codeNoTier:           "the account has no limits for that number of replicas: see --replicas",
	codeMaxStreams:       "raise the account's max_streams: a fleet has three",
	codeMaxBytesRequired: "turn off the account's max_bytes_required",
	codeStoreFailed:      "look at the server's disk, and at the stream's max_bytes",
}

// classify makes err an UnavailableError unless it is a refusal that will not pass,
// to which it adds the remedy.
func (s *Store) classify(err error) error {
	refusal, refused := errors.AsType[*jetstream.APIError](err)
	switch {
	case IsUnavailable(err), errors.Is(err, jetstream.ErrBucketNotFound):
		return err
	case errors.Is(err, nats.ErrMaxPayload):
		return fmt.Errorf("%w (raise the max_payload of the server or the account, which is %d bytes)", err, s.nc.MaxPayload())
	case !refused:
		return s.unavailable(err)
	}
	switch code := refusal.ErrorCode; code {
	case codeNotAvailable, codeNotLeader, codeOffline, codeTooMany:
		return s.unavailable(err)
	default:
		if remedy, ok := remedies[code]; ok {
			return fmt.Errorf("%w (%s)", err, remedy)
		}
		return err
	}
}
