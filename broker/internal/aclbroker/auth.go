package aclbroker

import (
	"errors"
	"fmt"
	"runtime"
	"sync"
	"sync/atomic"

	mqtt "github.com/mochi-mqtt/server/v2"
	"github.com/mochi-mqtt/server/v2/packets"

	"github.com/topicacl/topicacl/broker/internal/passwd"
	"github.com/topicacl/topicacl/broker/internal/watch"
	"github.com/topicacl/topicacl/internal/files/textfile"
)

// passwordHook admits the users of a password file and, if asked to, clients that
// give no name. A name is never taken on trust, since rules go by it.
type passwordHook struct {
	mqtt.HookBase

	path      string // or "" for no users
	anonymous bool

	// A crowd of clients takes turns to hash, so that it neither starves the connected
	// ones nor has to be worked off before the broker can stop.
	turns    chan struct{}
	stopping <-chan struct{}

	watcher *watch.Watcher // or nil
	loading sync.Mutex
	file    atomic.Pointer[passwd.File]
}

func newPasswordHook(path string, anonymous bool, stopping <-chan struct{}) *passwordHook {
	return &passwordHook{path: path, anonymous: anonymous, turns: make(chan struct{}, runtime.GOMAXPROCS(0)), stopping: stopping}
}

// addPasswords loads the password file, and has the server ask it until close.
func addPasswords(server *mqtt.Server, f *flags, stopping <-chan struct{}) (*passwordHook, error) {
	h := newPasswordHook(f.passwords, f.anonymous, stopping)
	err := errors.Join(h.load(nil), server.AddHook(h, nil))
	if err == nil && f.Gate.Watch && h.path != "" {
		h.watcher, err = watch.Start([]string{h.path}, watch.Usual, h.loadOrLog)
	}
	return h, err
}

// reload reads the file again, as SIGHUP asks.
func (h *passwordHook) reload() { _ = h.loadOrLog(nil) }

func (h *passwordHook) close() {
	if h.watcher != nil {
		h.watcher.Close()
	}
}

func (h *passwordHook) ID() string { return "passwords" }

func (h *passwordHook) Provides(event byte) bool { return event == mqtt.OnConnectAuthenticate }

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
	file := h.file.Load()
	return file != nil && file.Check(string(cl.Properties.Username), pk.Connect.Password)
}

// load reads the file. A watcher passes intact, and then an empty file is refused.
func (h *passwordHook) load(intact func() bool) error {
	if h.path == "" {
		return nil
	}
	h.loading.Lock()
	defer h.loading.Unlock()
	data, err := textfile.Read(h.path)
	if intact != nil && !intact() {
		return nil
	} else if err != nil {
		return err
	}
	if old := h.file.Load(); intact != nil && len(data) == 0 && old.Len() > 0 {
		return fmt.Errorf("%s: the file has become empty", h.path)
	}
	file, err := passwd.Parse(h.path, data)
	if err == nil {
		h.file.Store(file)
	}
	return err
}

func (h *passwordHook) loadOrLog(intact func() bool) error {
	err := h.load(intact)
	if err != nil {
		h.Log.Error("reload refused, the old passwords stay in force", "error", err)
	}
	return err
}
