package gate

import (
	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/internal/program/request"
)

// Ask answers as "aclctl check" does: by the rules of the request's scope alone, without
// asking whether the client may connect. What a broker might ask is logged and counted.
func (g *Gate) Ask(req request.Request) request.Answer {
	c := Client{gate: g, decider: g.engine.Client(req.Identity()), who: Identity{User: req.User, ID: req.ClientID, Address: req.Address}}
	var d decide.Decision
	if !c.tooLong() {
		d = req.Ask(c.decider)
	}
	switch req.Op {
	case request.Publish:
		c.record(opPublish, req.Topic, d.Allowed(), d)
	case request.Receive:
		c.record(opReceive, req.Topic, d.Allowed(), d)
	case request.Subscribe:
		c.record(opSubscribe, req.Topic, d.Allowed(), d)
	case decide.Connect.String():
		c.record(opConnect, "", d.Allowed(), d)
	}
	return req.Answer(d)
}
