package plugin

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"slices"
	"sync/atomic"
	"time"

	"github.com/topicacl/topicacl/gate"
	"github.com/topicacl/topicacl/internal/files/atomicfile"
)

// mosquitto.db has the names of sessions and senders, but not their certificates. So the plugin keeps
// the claims in a file beside it, and writes that whenever Mosquitto has written its own.
const holdersSuffix = ".topicacl"

// A holder is one connection's claims, and what Mosquitto keeps for it.
type holder struct {
	Fields   string       `json:"fields"` // the option that made the claims
	User     string       `json:"user"`
	ClientID string       `json:"client_id"`
	Claims   *gate.Claims `json:"claims"`
	Topics   []string     `json:"topics"` // of its retained messages, and ofSession
}

const ofSession = "" // is no topic

type holding struct{ user, id, topic string }

// readHolders returns the claims that were saved under the same option.
func readHolders(database, fields string) (map[holding]*gate.Claims, error) {
	if fields == "" {
		return nil, nil
	}
	data, err := os.ReadFile(database + holdersSuffix)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	var holders []holder
	if err := json.Unmarshal(data, &holders); err != nil {
		return nil, fmt.Errorf("read %s: %w; without the file, stored sessions and messages lose their certificates", database+holdersSuffix, err)
	}
	claims := map[holding]*gate.Claims{}
	for _, h := range holders {
		for _, topic := range h.Topics {
			if h.Fields == fields {
				claims[holding{h.User, h.ClientID, topic}] = h.Claims
			}
		}
	}
	return claims, nil
}

func (is *Instances) holders() []*holder {
	all, byIdentity := []*holder{}, map[gate.Identity]*holder{}
	add := func(in *instance, who gate.Identity, topic string) {
		if in.certificates == nil || who.Claims == nil || who.Claims.Holder == "" {
			return
		}
		h := byIdentity[who]
		if h == nil {
			h = &holder{Fields: in.options["cert_fields"], User: who.User, ClientID: who.ClientID, Claims: who.Claims}
			all, byIdentity[who] = append(all, h), h
		}
		h.Topics = append(h.Topics, topic)
	}
	for _, in := range is.all {
		is.Sessions.byID.Range(func(_ string, s *session) bool {
			if s.client.Gate() == in.gate.Gate {
				add(in, s.client.Identity(), ofSession)
			}
			return true
		})
		for _, o := range is.Retained.byTopic {
			if s := o.sender.Value(); s.clients == in.clients {
				add(in, s.who, s.topic)
			}
		}
	}
	return all
}

// A holdersFile says when that file is to be written.
type holdersFile struct {
	database string
	log      *slog.Logger
	due      atomic.Bool
	stop     chan struct{}
}

func watchDatabase(path string, log *slog.Logger, wake func()) *holdersFile {
	f := &holdersFile{database: path, log: log, stop: make(chan struct{})}
	written := func() (at time.Time) {
		if info, err := os.Stat(path); err == nil {
			at = info.ModTime()
		}
		return at
	}
	go func(last time.Time) {
		for ticks := time.Tick(time.Second); ; {
			select {
			case <-f.stop:
				return
			case <-ticks:
			}
			if at := written(); !at.Equal(last) {
				last = at
				f.due.Store(true)
				wake()
			}
		}
	}(written())
	return f
}

// SaveHolders writes the file if Mosquitto has written its own. It is for Mosquitto's thread.
func (is *Instances) SaveHolders() {
	if f := is.holdersFile; f != nil && f.due.Swap(false) {
		if err := atomicfile.Update(f.database+holdersSuffix, func([]byte) ([]byte, error) { return json.Marshal(is.holders()) }); err != nil {
			f.log.Error("stored sessions and messages will lose their certificates", "error", err)
		}
	}
}

// closeHolders writes the file for the last time, if any client has come. Otherwise nothing has changed,
// and the start may have failed with only some of the instances open.
func (is *Instances) closeHolders() {
	if f := is.holdersFile; f != nil {
		close(f.stop)
		f.due.Store(slices.ContainsFunc(is.all, func(in *instance) bool { return in.certificates != nil && len(in.certificates.byConnection) > 0 }))
		is.SaveHolders()
		is.holdersFile = nil
	}
}

// RestoredClaims returns those of a session whose client has not returned since a restart, or nil.
func (ss *Sessions) RestoredClaims(names gate.Identity) *gate.Claims {
	if s, ok := ss.byID.Load(names.ClientID); ok && s.connection == 0 {
		return s.client.Identity().Claims
	}
	return nil
}
