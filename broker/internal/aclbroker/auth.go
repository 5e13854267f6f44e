package aclbroker

import (
	"fmt"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	mqtt "github.com/mochi-mqtt/server/v2"
	"github.com/mochi-mqtt/server/v2/packets"

	"github.com/topicacl/topicacl/broker/internal/passwd"
	"github.com/topicacl/topicacl/internal/files/textfile"
	"github.com/topicacl/topicacl/internal/files/watch"
)

// dismissal is how long a deleted user's connection has to take its DISCONNECT.
const dismissal = 50 * time.Millisecond

// passwordHook admits the users of a password file, for as long as they are in it, and,
// if asked to, clients that give no name. A name is never taken on trust, since rules go by it.
type passwordHook struct {
	mqtt.HookBase

	server    *mqtt.Server
	path      string // or "" for no users
	anonymous bool

	// A crowd of clients takes turns to hash, so that it neither starves the connected
	// ones nor has to be worked off before the broker can stop.
	turns    chan struct{}
	stopping <-chan struct{}

	watcher *watch.Watcher // nil without a path
	file    atomic.Pointer[passwd.File]
}

func newPasswordHook(path string, anonymous bool, stopping <-chan struct{}) *passwordHook {
	h := &passwordHook{path: path, anonymous: anonymous, turns: make(chan struct{}, runtime.GOMAXPROCS(0)), stopping: stopping}
	h.file.Store(new(passwd.File))
	return h
}

// addPasswords loads the password file, and has the server ask it until close.
func addPasswords(server *mqtt.Server, f *flags, stopping <-chan struct{}) (*passwordHook, error) {
	h := newPasswordHook(f.passwords, f.anonymous, stopping)
	h.server = server
	err := server.AddHook(h, nil)
	if err == nil && h.path != "" {
		h.watcher, err = watch.Start(watch.Config{
			Paths: []string{h.path}, Follow: f.Watch, Load: h.load, Failed: h.logRefusal, Log: h.Log,
		})
	}
	return h, err
}

// reload reads the file again, as SIGHUP asks.
func (h *passwordHook) reload() {
	if h.watcher != nil {
		h.logRefusal(h.watcher.Reload())
	}
}

func (h *passwordHook) close() {
	if h.watcher != nil {
		h.watcher.Close()
	}
}

func (h *passwordHook) ID() string { return "passwords" }

func (h *passwordHook) Provides(event byte) bool {
	return event == mqtt.OnConnectAuthenticate || event == mqtt.OnPacketEncode
}

func (h *passwordHook) OnConnectAuthenticate(cl *mqtt.Client, pk packets.Packet) bool {
	if len(cl.Properties.Username) == 0 {
		return h.anonymous
	}
	select {
	case h.turns <- struct{}{}:
		defer func() { <-h.turns }()
	case <-h.stopping:
		cl.Stop(packets.ErrServerShuttingDown) // It must not be told that its password is wrong.
		return false
	}
	for {
		file := h.file.Load()
		// A hash takes long enough for another file to come in force.
		if right := file.Check(string(cl.Properties.Username), pk.Connect.Password); !right || file == h.file.Load() {
			return right
		}
	}
}

// OnPacketEncode ends a connection whose user was deleted after its authentication, but
// before the server listed it for load to find. The CONNACK is the first event after that.
func (h *passwordHook) OnPacketEncode(cl *mqtt.Client, pk packets.Packet) packets.Packet {
	if pk.FixedHeader.Type == packets.Connack && pk.ReasonCode == packets.CodeSuccess.Code && h.isDeleted(cl) {
		cl.Stop(packets.ErrNotAuthorized)
		h.logDismissal(cl)
	}
	return pk
}

func (h *passwordHook) load(files [][]byte, _ bool) error {
	file, err := passwd.Parse(h.path, files[0])
	if err != nil {
		return err
	}
	if text, _, _ := textfile.Decode(files[0]); strings.TrimSpace(text) == "" && h.file.Load().Len() > 0 {
		return fmt.Errorf("%s: the file has become empty; to delete every user, put a comment in it", h.path)
	}
	h.file.Store(file)
	var dismissing sync.WaitGroup
	for _, cl := range h.server.Clients.GetAll() {
		if !cl.Closed() && h.isDeleted(cl) {
			dismissing.Go(func() {
				defer time.AfterFunc(dismissal, func() { cl.Stop(packets.ErrNotAuthorized) }).Stop()
				_ = h.server.DisconnectClient(cl, packets.ErrNotAuthorized) // It returns the code.
				h.logDismissal(cl)
			})
		}
	}
	dismissing.Wait()
	return nil
}

func (h *passwordHook) isDeleted(cl *mqtt.Client) bool {
	return len(cl.Properties.Username) > 0 && !h.file.Load().Has(string(cl.Properties.Username))
}

func (h *passwordHook) logDismissal(cl *mqtt.Client) {
	h.Log.Info("disconnected, the user's password was deleted", "client", cl.ID, "user", string(cl.Properties.Username))
}

func (h *passwordHook) logRefusal(err error) {
	if err != nil && !watch.LogWait(h.Log, err) {
		h.Log.Error("reload refused, the old passwords stay in force", "error", err)
	}
}
