package gate

import (
	"errors"
	"fmt"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/internal/labels"
	"github.com/topicacl/topicacl/internal/program/request"
)

var errTooLong = errors.New("the user name and client id are too long for the policy's regular expressions")

// Ask answers as the brokers are answered: a client that may not connect may do nothing. What a
// broker might ask is logged and counted.
func (g *Gate) Ask(req request.Request) request.Answer {
	c := Client{gate: g, decider: g.engine.Client(req.Identity()), who: Identity{User: req.User, ID: req.ClientID, Address: req.Address}}
	op, counted := operationsByName[req.Op]
	var d decide.Decision
	err := g.Sourced(func(l labels.Label) bool { return gives(&req, l) }, func() { d = c.ask(req) })
	if err != nil {
		c.refuse(op, req.Topic, err.Error())
		return request.Refusal(fmt.Errorf(`%w, or give the request the key "tags", "groups" or "attributes"`, err))
	}
	if counted {
		c.record(op, req.Topic, d.Allowed(), d)
	}
	if c.tooLong() {
		return request.Refusal(errTooLong)
	}
	return req.Answer(d)
}

var operationsByName = map[string]operation{
	request.Publish: opPublish, request.Receive: opReceive, request.Subscribe: opSubscribe, decide.Connect.String(): opConnect,
}

func (c *Client) ask(req request.Request) decide.Decision {
	switch req.Op {
	case request.Publish:
		return c.publish(req.Topic, req.Retain)
	case request.Receive:
		return c.receive(req.Topic)
	}
	if d := c.connect(); !d.Allowed() || req.Op == decide.Connect.String() {
		return d
	}
	return req.Ask(c.decider)
}

func gives(req *request.Request, l labels.Label) bool {
	switch l.Kind {
	case labels.Tag:
		return req.Tags != nil
	case labels.Group:
		return req.Groups != nil
	}
	return req.Attributes != nil
}
