package plugin

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"os"
	"time"

	"github.com/topicacl/topicacl/broker/internal/clients"
	"github.com/topicacl/topicacl/gate"
)

// Mosquitto tells a plugin nothing of what it restores from mosquitto.db. So the plugin reads there
// whose each session is, what it subscribes to, and who sent each retained message.
//
// After a header, the file is a series of chunks, each with its kind and length. A chunk has
// numbers at fixed places, among them the lengths of the texts that follow.
const (
	headerSize      = 23 // which ends with the version
	databaseVersion = 6  // of Mosquitto 2.0 and 2.1

	messageChunk      = 2
	retainChunk       = 4
	subscriptionChunk = 5
	sessionChunk      = 6
)

// restore notes what Mosquitto has stored of the listeners that a gate guards.
func (is *Instances) restore(of *instance, setup *Setup, log *slog.Logger) error {
	file, err := os.Open(setup.database)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	defer file.Close() //nolint:errcheck // Nothing was written.
	in := bufio.NewReader(file)
	var header [headerSize]byte
	if _, err := io.ReadFull(in, header[:]); errors.Is(err, io.EOF) {
		return nil
	} else if version := binary.BigEndian.Uint32(header[headerSize-4:]); version != databaseVersion {
		log.Warn("the owners of stored sessions and the senders of stored messages are unknown", "file", setup.database, "version", version)
		return nil
	}

	claims, err := readHolders(setup.database, of.options["cert_fields"])
	if err != nil {
		return err
	}
	r := restorer{is, of.gate.Gate, of.clients, setup, claims, map[string]storedMessage{}}
	var body bytes.Buffer
	for {
		var head [8]byte
		_, err := io.ReadFull(in, head[:])
		if errors.Is(err, io.EOF) {
			return nil
		}
		if body.Reset(); err == nil {
			_, err = io.CopyN(&body, in, int64(binary.BigEndian.Uint32(head[4:])))
		}
		if err != nil {
			return fmt.Errorf("read %s: %w", setup.database, err)
		}
		r.add(binary.BigEndian.Uint32(head[:]), body.Bytes())
	}
}

type restorer struct {
	*Instances
	gate     *gate.Gate
	clients  *clients.Cache
	setup    *Setup
	claims   map[holding]*gate.Claims
	messages map[string]storedMessage // those with the retain flag, by their ids in the file
}

type storedMessage struct {
	topic uint64 // its hash
	origin
}

func (r *restorer) add(kind uint32, c chunk) {
	switch {
	case kind == sessionChunk && len(c) >= 20 && r.setup.guards(c.number(16)):
		id, user := c.number(14), c.number(18)
		if texts := c.texts(len(c)-id-user, id, user); texts != nil {
			ends := time.Now().Add(time.Duration(binary.BigEndian.Uint32(c[8:])) * time.Second)
			if at := int64(binary.NativeEndian.Uint64(c)); at > 0 { // It was offline.
				ends = time.Unix(at, 0)
			}
			r.Sessions.restore(r.gate.Client(r.identity(texts[0], texts[1], ofSession)), ends)
		}
	case kind == subscriptionChunk && len(c) >= 12:
		if texts := c.texts(12, c.number(4), c.number(6)); texts != nil {
			if s, ok := r.Sessions.byID.Load(string(texts[0])); ok && s.filters[string(texts[1])] == 0 {
				r.Sessions.add(s, string(texts[1]))
			}
		}
	case kind == messageChunk && len(c) >= 32 && c[31] != 0 && c.number(28) != 0 && r.setup.guards(c.number(28)):
		// One without a port came from the broker itself, a bridge of its own or a Unix socket.
		if texts := c.texts(32, c.number(22), c.number(24), c.number(26), int(binary.BigEndian.Uint32(c[16:]))); texts != nil {
			topic := string(texts[2])
			r.messages[string(c[:8])] = storedMessage{hashOf(topic), newOrigin(r.clients, r.identity(texts[0], texts[1], topic), topic, texts[3])}
		}
	case kind == retainChunk:
		if m, ok := r.messages[string(c)]; ok {
			r.Retained.set(m.topic, m.origin)
		}
	}
}

func (r *restorer) identity(id, user []byte, topic string) gate.Identity {
	who := gate.Identity{ClientID: string(id), User: string(user), Anywhere: true}
	who.Claims = r.claims[holding{who.User, who.ClientID, topic}]
	return who
}

type chunk []byte

func (c chunk) number(at int) int { return int(binary.BigEndian.Uint16(c[at:])) }

// texts returns the texts of these lengths that follow each other from an offset, or nil if the
// chunk does not hold them.
func (c chunk) texts(at int, lengths ...int) (texts [][]byte) {
	for _, n := range lengths {
		if at < 0 || n < 0 || n > len(c)-at {
			return nil
		}
		texts, at = append(texts, c[at:at+n]), at+n
	}
	return texts
}
