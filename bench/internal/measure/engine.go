package measure

import (
	"strconv"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/fuzz"
	"github.com/topicacl/topicacl/internal/workload"
)

// Engine is topicacl, used as a broker uses it. Its load starts from the text.
var Engine = Contender{
	Name: EngineName,
	Prepare: func(w *workload.Workload, _ []*dsl.Rule) (Build, error) {
		missingElse := decide.Abstain
		if w.Opposite {
			missingElse = decide.Opposite
		}
		extra := w.Extra()
		return func() (Index, error) {
			e := &engine{Engine: decide.New(decide.WithMissingElse(missingElse)), w: w, extra: extra}
			return e, e.load(false)
		}, nil
	},
}

type engine struct {
	*decide.Engine
	w       *workload.Workload
	extra   decide.File
	clients []*decide.Client
	changes int // of users
}

// load replaces the whole policy with the workload's, with or without its
// extra rule.
func (e *engine) load(extra bool) error {
	var b decide.Batch
	for _, f := range e.w.Files {
		b.Load(f.Name, f.Data)
	}
	if extra {
		b.Load(e.extra.Name, e.extra.Data)
	}
	return e.Apply(&b)
}

func (e *engine) Put() error    { return e.Engine.Put(e.extra.Name, e.extra.Data) }
func (e *engine) Remove() error { return e.Engine.Remove(workload.ExtraName) }

func (e *engine) Reload() error { return e.load(false) }

func (e *engine) ChangeUser(client int) {
	e.changes++
	e.SetUser(e.w.Clients[client].User, decide.User{Tags: []string{"Shift" + strconv.Itoa(e.changes)}})
}

type engineRequest struct {
	client *decide.Client
	topic  string
}

func (e *engine) Bind(ring workload.Ring, _ []fuzz.Answer) (Loop, error) {
	var err error
	if e.clients, err = e.w.Connect(e.Engine); err != nil {
		return nil, err
	}
	requests := make([]engineRequest, len(ring.Requests))
	for i, r := range ring.Requests {
		requests[i] = engineRequest{e.clients[r.Client], r.Topic}
	}

	// The loops are spelled out because a method value would be an indirect call.
	switch ring.Op {
	case workload.Publish:
		return func(lo, hi int) (allowed int) {
			for _, r := range requests[lo:hi] {
				allowed += Count(r.client.Publish(r.topic).Allowed())
			}
			return allowed
		}, nil
	case workload.Retain:
		return func(lo, hi int) (allowed int) {
			for _, r := range requests[lo:hi] {
				allowed += Count(r.client.PublishRetained(r.topic).Allowed())
			}
			return allowed
		}, nil
	case workload.Receive:
		return func(lo, hi int) (allowed int) {
			for _, r := range requests[lo:hi] {
				allowed += Count(r.client.Receive(r.topic).Allowed())
			}
			return allowed
		}, nil
	case workload.Connect:
		return func(lo, hi int) (allowed int) {
			for _, r := range requests[lo:hi] {
				allowed += Count(r.client.Connect().Allowed())
			}
			return allowed
		}, nil
	case workload.Deliver:
		return deliverLoop(requests), nil
	case workload.Can:
		return canLoop(requests), nil
	}
	return func(lo, hi int) (allowed int) {
		for _, r := range requests[lo:hi] {
			allowed += Count(r.client.Subscribe(r.topic).Allowed())
		}
		return allowed
	}, nil
}

func deliverLoop(requests []engineRequest) Loop {
	starts := make([]bool, len(requests)) // a message
	for i := 1; i < len(requests); i++ {
		starts[i] = requests[i].topic != requests[i-1].topic
	}
	return func(lo, hi int) (allowed int) {
		var d decide.Delivery
		for i := lo; i < hi; i++ {
			if i == lo || starts[i] {
				d.Reset(requests[i].topic)
			}
			allowed += Count(d.To(requests[i].client).Allowed())
		}
		return allowed
	}
}

func canLoop(requests []engineRequest) Loop {
	scopes := make([]dsl.Scope, len(requests))
	for i, r := range requests {
		scopes[i], _ = dsl.ParseScope(r.topic)
	}
	return func(lo, hi int) (allowed int) {
		for i := lo; i < hi; i++ {
			allowed += Count(requests[i].client.Can(scopes[i]).Allowed())
		}
		return allowed
	}
}

// answer returns the whole decision, where a [Loop] gives only the verdict.
func (e *engine) answer(op workload.Op, r workload.Request) fuzz.Answer {
	var d decide.Decision
	var coverage string
	switch c := e.clients[r.Client]; op {
	case workload.Publish:
		d = c.Publish(r.Topic)
	case workload.Retain:
		d = c.PublishRetained(r.Topic)
	case workload.Connect:
		d = c.Connect()
	case workload.Receive, workload.Deliver:
		d = c.Receive(r.Topic)
	case workload.Can:
		scope, _ := dsl.ParseScope(r.Topic)
		d = c.Can(scope)
	default:
		d = c.Subscribe(r.Topic)
		coverage = d.Coverage().String()
	}
	return fuzz.Answer{Allowed: d.Allowed(), Reason: d.Reason().String(), Rule: d.Rule(), Coverage: coverage}
}

// refusesForWork reports whether the SubscribeFilter rules reach the work limit on a
// filter, which is when they refuse it and no rule is the cause.
func (e *engine) refusesForWork(r workload.Request) bool {
	d, refused := e.clients[r.Client].RefusesFilter(r.Topic)
	return refused && d.Reason() == decide.ReasonDefault
}

// Count returns 1 for true and 0 for false. It compiles to no branch.
func Count(b bool) int {
	if b {
		return 1
	}
	return 0
}
