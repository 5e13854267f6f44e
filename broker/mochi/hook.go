// Package mochi applies a topicacl policy in a mochi-mqtt server.
//
// The hook authenticates no one. Add it beside a hook that does, and wrap that one
// in [AuthOnly] if it has an ACL of its own, as mochi's two have.
//
// Inline clients are the server's own code, and are not checked.
package mochi

import (
	"errors"
	"sync"
	"sync/atomic"

	mqtt "github.com/mochi-mqtt/server/v2"
	"github.com/mochi-mqtt/server/v2/packets"
	"github.com/puzpuzpuz/xsync/v3"

	"github.com/topicacl/topicacl/broker/internal/clients"
	"github.com/topicacl/topicacl/broker/internal/source"
	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/fleet"
	"github.com/topicacl/topicacl/gate"
)

// Options configure a [Hook].
type Options struct {
	// Policy is the path of a .lot file or a .lotnb notebook. Rule commands are saved
	// to it, unless it is a notebook.
	Policy string
	// Users is the path of a JSON file of users' tags, groups and attributes, or "".
	Users string
	// Watch reloads the two files when they change.
	Watch bool
	// CertFields is [gate.Options.CertFields], such as "O=tenant,OU=groups". Every client then needs a
	// certificate that its listener's TLS configuration has verified.
	CertFields string

	// Fleet, in place of the files, has the hook follow a fleet's policy and users.
	// Rule commands are then refused, and each revision has its own MissingElse.
	Fleet *fleet.Config
	// Engine is an engine of your own. Without Policy or Fleet the hook follows the changes that you
	// make to it, and refuses rule commands. Give MissingElse to [decide.New], and not here.
	Engine *decide.Engine

	// MissingElse selects the reading of an IF without an ELSE.
	MissingElse decide.MissingElse
	// RefusePartial refuses a subscription of which only a part may be received.
	// Otherwise it is accepted, and the rest is withheld at delivery.
	RefusePartial bool
	// AllowTakeover lets one user take up or end another's session by giving its client id,
	// for devices whose user names rotate. Otherwise that connection is refused.
	AllowTakeover bool
	// Count turns on the counters that [Hook.Collector] reports.
	Count bool

	// Audit logs and counts the policy's denials, and enforces it only on rule commands. Other hooks'
	// ACLs go on deciding, and without any all is allowed. It needs no policy.
	Audit bool
	// Record is the path of a file to which each distinct request is added, or "".
	Record string
}

// A Hook checks every connection, publish, will, subscription and delivery of one
// server, and takes rule commands.
type Hook struct{ hook *hook }

// A hook is what the server calls.
type hook struct {
	mqtt.HookBase

	server  *mqtt.Server
	hooks   *mqtt.Hooks
	gate    *source.Gate
	clients *clients.Cache

	start           sync.Once
	serving         atomic.Bool
	storedAddresses map[string]string // by client id, until then

	identify  func(*mqtt.Client, packets.Packet) (Claims, error)
	claims    *claimsTable
	certifies bool

	// These hold the clients whose SUBSCRIBE, or PUBLISH with the retain flag, is being processed.
	subscribing *clientMap[map[string]bool] // to its filters, and whether it had each
	retaining   *clientMap[struct{}]
	// outboxes has one for each connection, and heirs the next connection's for each
	// client whose session is being resumed.
	outboxes, heirs *xsync.MapOf[*mqtt.Client, *outbox]
	arrivals        arrivals
	sessions        *xsync.MapOf[string, *session]      // by client id
	senders         *xsync.MapOf[string, gate.Identity] // of the retained messages, by topic
	wills           delayedWills
	stop            sync.Once

	unwatch  func()
	reviewed atomic.Uint64 // the changes to which the last whole pass has held the subscriptions
}

// Add loads the policy and adds a hook to the server, which must not be serving yet.
// Do not start the server after an error. Closing the server stops the hook.
func Add(server *mqtt.Server, options Options) (*Hook, error) {
	if options.Engine != nil && options.MissingElse != decide.Abstain {
		return nil, errors.New("an engine has its own missing-else reading; give it to decide.New")
	}
	hooks, err := hooksOf(server)
	if err != nil {
		return nil, err
	}
	h := &hook{
		server: server, hooks: hooks, claims: newClaimsTable(), certifies: options.CertFields != "",
		subscribing: newClientMap[map[string]bool](), retaining: newClientMap[struct{}](),
		outboxes: xsync.NewMapOf[*mqtt.Client, *outbox](), heirs: xsync.NewMapOf[*mqtt.Client, *outbox](),
		arrivals: arrivals{byID: map[string]*mqtt.Client{}},
		sessions: xsync.NewMapOf[string, *session](), senders: xsync.NewMapOf[string, gate.Identity](),
	}
	if err := h.checkAlone(); err != nil && !options.Audit {
		return nil, err
	}
	if h.gate, err = source.Open(h.config(options)); err != nil {
		return nil, err
	}
	h.clients, h.unwatch = clients.New(h.gate.Gate), h.watch()
	if options.Audit {
		err = h.addAuditor()
	} else {
		err = server.AddHook(h, nil)
	}
	if err != nil {
		return nil, errors.Join(err, h.Stop())
	}
	return &Hook{h}, nil
}

func (h *hook) config(o Options) source.Config {
	return source.Config{Fleet: o.Fleet, Engine: o.Engine, MissingElse: o.MissingElse, Options: gate.Options{
		Policy: o.Policy, Users: o.Users, Watch: o.Watch, RefusePartial: o.RefusePartial, AllowTakeover: o.AllowTakeover, Count: o.Count,
		Audit: o.Audit, Record: o.Record, CertFields: o.CertFields,
		CommandTopic: commandTopic, ReplyTopic: replyTopic, Log: h.server.Log.With("hook", h.ID()),
		GivesClaims: func() bool { return !h.serving.Load() || h.identify != nil }, // Identify comes after Add.
	}}
}

// Reload reads the policy and users files again, and applies them as one. After an
// error, which is also logged, the old ones stay in force. If a writer has a file
// open, the load follows its close. Without files it does nothing.
func (h *Hook) Reload() error { return h.hook.gate.Reload() }

// ID returns "topicacl".
func (h *hook) ID() string { return "topicacl" }

// Stop ends the watching of files or of the fleet, and drops the delayed wills.
func (h *hook) Stop() error {
	h.stop.Do(func() {
		h.wills.cancelAll()
		h.unwatch()
		h.gate.Close()
	})
	return nil
}

// Provides reports whether the hook takes an event.
func (h *hook) Provides(event byte) bool {
	switch event {
	case mqtt.OnACLCheck, mqtt.OnPacketRead, mqtt.OnPacketProcessed, mqtt.OnPacketEncode, mqtt.OnPacketSent,
		mqtt.OnSubscribe, mqtt.OnSubscribed, mqtt.OnUnsubscribed, mqtt.OnSelectSubscribers, mqtt.OnQosPublish, mqtt.OnQosDropped,
		mqtt.OnStarted, mqtt.OnRetainMessage, mqtt.OnRetainedExpired,
		mqtt.OnConnect, mqtt.OnSessionEstablish, mqtt.OnSessionEstablished, mqtt.OnWill, mqtt.OnDisconnect, mqtt.OnClientExpired:
		return true
	}
	return false
}

// OnPacketRead resolves topic aliases, notes the retain flag and runs commands. The server
// would check a publish without either, and drop one to $SYS before it checks at all.
func (h *hook) OnPacketRead(cl *mqtt.Client, pk packets.Packet) (packets.Packet, error) {
	switch pk.FixedHeader.Type {
	case packets.Connect:
		acceptBridge(&pk)
	case packets.Disconnect:
		if o, ok := h.outboxes.Load(cl); ok {
			o.left = true
		}
	case packets.Publish, packets.Pubrel, packets.Subscribe, packets.Unsubscribe:
		if pk.PacketID != 0 {
			if o, ok := h.outboxes.Load(cl); ok {
				o.ids.borrow(cl.State.Inflight, pk.PacketID)
			}
		}
	}
	if pk.FixedHeader.Type != packets.Publish {
		return pk, nil
	}
	if pk.FixedHeader.Retain {
		h.retaining.set(cl, struct{}{})
	}
	if pk.Properties.TopicAlias > 0 {
		pk.TopicName = cl.State.TopicAliases.Inbound.Set(pk.Properties.TopicAlias, pk.TopicName)
	}
	if pk.TopicName == commandTopic {
		h.command(cl, &pk)
		pk.Payload = nil // The server drops the packet, and no later hook needs this.
	}
	return pk, nil
}
