// Package rabbitmq answers RabbitMQ's HTTP authorization backend, for its MQTT clients.
//
// RabbitMQ turns a topic into a routing key, and that loses information. What is judged is
// the topic that the key stands for, which is the one that subscribers are told (keys.go).
// A dot may have been within a level, so denials are also tried on those readings (search.go).
// That is safe only for some policies and some names, so each load is inspected (limits.go).
// docs/rabbitmq.md has the configuration, and what does not hold.
package rabbitmq

import (
	"cmp"
	"errors"
	"log/slog"
	"net/http"
	"sync"
	"sync/atomic"

	"github.com/spf13/pflag"

	"github.com/topicacl/topicacl/broker/internal/aclserver/route"
	"github.com/topicacl/topicacl/broker/internal/daemon"
	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/gate"
	"github.com/topicacl/topicacl/internal/lastword"
	"github.com/topicacl/topicacl/internal/store"
)

// Config describes the broker. The zero value has RabbitMQ's defaults.
type Config struct {
	// Expected says that RabbitMQ is the broker, so a load that it cannot enforce is refused.
	// Otherwise that load is put in force for the other brokers, and RabbitMQ is denied everything.
	Expected bool

	Vhost, Exchange string
}

// Register adds the flags to set.
func (c *Config) Register(set *pflag.FlagSet) {
	set.BoolVar(&c.Expected, "rabbitmq", false, "refuse to load a policy that RabbitMQ cannot enforce")
	daemon.Text(set, &c.Vhost, "rabbitmq-vhost", "the `name` in RabbitMQ's mqtt.vhost (default /)")
	daemon.Text(set, &c.Exchange, "rabbitmq-exchange", "the `name` in RabbitMQ's mqtt.exchange (default amq.topic)")
}

// A Backend answers for one gate.
type Backend struct {
	config Config
	log    *slog.Logger

	// inUse keeps what is found in a policy out of the log of those who have no RabbitMQ.
	inUse atomic.Bool

	// mu is held while the engine changes and while a request is judged, so that the
	// limits are those of the policy that decides.
	mu     sync.RWMutex
	limits *limits // nil until there is a policy
}

// New returns a backend that denies everything until it has vetted a load of the engine,
// which must not be in use yet.
func New(config Config, engine *decide.Engine, log *slog.Logger) *Backend {
	config.Vhost, config.Exchange = cmp.Or(config.Vhost, "/"), cmp.Or(config.Exchange, "amq.topic")
	b := &Backend{config: config, log: log}
	b.inUse.Store(config.Expected)
	lastword.SetVet(engine, b.vet)
	return b
}

func (b *Backend) vet(load lastword.Load) (done func(), err error) {
	if len(load.Policies) == 0 {
		return b.vetEdits(load)
	}
	next, err := inspect(load)
	if err != nil {
		return nil, err
	}
	if b.config.Expected && len(next.faults) > 0 {
		return nil, next.faults
	}
	b.mu.Lock()
	return func() {
		defer b.mu.Unlock()
		b.limits = next
		if b.inUse.Load() {
			b.report()
		}
	}, nil
}

// vetEdits takes changes of users. What a rule means on RabbitMQ depends on the others, so it
// refuses one by itself, and a fleet's follower then loads the whole policy with it.
func (b *Backend) vetEdits(load lastword.Load) (done func(), err error) {
	if len(load.Edits) > 0 {
		return nil, errors.New("for RabbitMQ, a rule can be changed only in a load of the whole policy")
	}
	b.mu.Lock()
	if b.limits != nil {
		b.limits.editUsers(load)
	}
	return b.mu.Unlock, nil
}

func (b *Backend) report() {
	for _, fault := range store.Faults(b.limits.faults) {
		b.log.Error("denying RabbitMQ everything until the policy is changed", "error", fault)
	}
	for _, warning := range store.Faults(b.limits.warnings) {
		b.log.Warn("policy warning", "warning", warning)
	}
}

// These are compared whole by RabbitMQ 3.10, which takes a newline for an error.
var allow, deny = route.Text("allow"), route.Text("deny")

// Route returns the four paths that RabbitMQ asks.
func (b *Backend) Route() route.Route {
	return route.Route{
		Name: "rabbitmq",
		Answers: map[string]route.Answer{
			"/rabbitmq/user":     user,
			"/rabbitmq/vhost":    b.answer(b.vhost),
			"/rabbitmq/resource": b.answer(b.resource),
			"/rabbitmq/topic":    b.answer(b.topic),
		},
		Deny:         func(route.Fault) route.Reply { return deny },
		OnlyEnforces: true,
		TakesGET:     true, // as RabbitMQ does by default
	}
}

func (b *Backend) answer(judge func(*gate.Gate, *request) (bool, error)) route.Answer {
	return func(g *gate.Gate, _ http.Header, body string) (route.Reply, error) {
		var r request
		if err := r.parse(body); err != nil {
			return deny, err
		}
		b.mu.RLock()
		defer b.mu.RUnlock()
		if b.limits == nil {
			return deny, errors.New("there is no policy")
		}
		if !b.inUse.Load() && !b.inUse.Swap(true) {
			b.report()
		}
		allowed, err := judge(g, &r)
		if !allowed {
			return deny, err
		}
		return allow, nil
	}
}
