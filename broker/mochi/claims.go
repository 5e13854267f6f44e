package mochi

import (
	"maps"
	"runtime"
	"slices"
	"weak"

	mqtt "github.com/mochi-mqtt/server/v2"
	"github.com/mochi-mqtt/server/v2/packets"
	"github.com/puzpuzpuz/xsync/v3"

	"github.com/topicacl/topicacl/gate"
)

// Claims are what the server's own code knows of a connection, as from a token that it has
// verified. They add to what the users file says, which wins where both have an attribute.
type Claims struct {
	Tags, Groups []string
	Attributes   map[string]string
}

// Identify has the hook ask claimsOf about each connection. Call it before the server is serving.
//
// claimsOf gets the CONNECT before any hook has authenticated it, so it must itself verify what
// it reads. An error refuses the connection as a wrong password does.
//
// The claims last as long as the connection and its offline session. Whoever resumes the session
// has only their own, and a session restored from storage has none until then.
func (h *Hook) Identify(claimsOf func(cl *mqtt.Client, connect packets.Packet) (Claims, error)) {
	h.hook.identify = claimsOf
}

func (h *hook) hasClaims() bool { return h.identify != nil || h.certifies }

// learnClaims notes those of a new connection. Where both have an attribute, its certificate wins.
func (h *hook) learnClaims(cl *mqtt.Client, connect packets.Packet) error {
	var all gate.Claims
	if h.certifies {
		all = *h.gate.Certify(verifiedCertificate(cl.Net.Conn))
	}
	if h.identify != nil {
		given, err := h.identify(cl, connect)
		if err != nil {
			return err
		}
		attributes := map[string]string{}
		maps.Copy(attributes, given.Attributes)
		maps.Copy(attributes, all.Attributes)
		all.Tags, all.Groups, all.Attributes = slices.Concat(all.Tags, given.Tags), slices.Concat(all.Groups, given.Groups), attributes
	}
	if h.hasClaims() {
		h.claims.set(cl, all)
	}
	return nil
}

// A claimsTable keeps each client's claims for as long as the server keeps the client, which
// no event tells: it drops without a word one that it refuses, or whose session is taken over.
type claimsTable struct {
	byAddress *xsync.MapOf[uintptr, *claimsEntry]
}

type claimsEntry struct {
	gate.Claims
	owner weak.Pointer[mqtt.Client] // as the address may be in use again before the cleanup
}

func newClaimsTable() *claimsTable { return &claimsTable{xsync.NewMapOf[uintptr, *claimsEntry]()} }

func (t *claimsTable) set(cl *mqtt.Client, c gate.Claims) {
	entry := &claimsEntry{c, weak.Make(cl)}
	t.byAddress.Store(address(cl), entry)
	runtime.AddCleanup(cl, func(at uintptr) {
		t.byAddress.Compute(at, func(now *claimsEntry, ok bool) (_ *claimsEntry, remove bool) { return now, !ok || now == entry })
	}, address(cl))
}

func (t *claimsTable) of(cl *mqtt.Client) *gate.Claims {
	if entry, ok := t.byAddress.Load(address(cl)); ok && entry.owner.Value() == cl {
		return &entry.Claims
	}
	return nil
}
