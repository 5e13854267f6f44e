package gate

import (
	"errors"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/internal/program/request"
)

var errTooLong = errors.New("the user name and client id are too long for the policy's regular expressions")

// Ask answers as "aclctl check" does: by the rules of the request's scope alone, without
// asking whether the client may connect. What a broker might ask is logged and counted.
func (g *Gate) Ask(req request.Request) request.Answer {
	c := Client{gate: g, decider: g.engine.Client(req.Identity()), who: Identity{User: req.User, ID: req.ClientID, Address: req.Address}}
	var d decide.Decision
	answer := request.Refusal(errTooLong)
	if !c.tooLong() {
		d = req.Ask(c.decider)
		answer = req.Answer(d)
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
	return answer
}
