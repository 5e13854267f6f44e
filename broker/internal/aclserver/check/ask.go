package check

import (
	"errors"
	"fmt"

	"github.com/topicacl/topicacl/broker/internal/aclserver/route"
	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/gate"
	"github.com/topicacl/topicacl/internal/program/request"
)

var errTooLong = errors.New("the user name and client id are too long for the policy's regular expressions")

// ops are the requests that a broker might make, which are logged and counted.
var ops = map[string]gate.Op{
	request.Publish: gate.OpPublish, request.Receive: gate.OpReceive, request.Subscribe: gate.OpSubscribe, decide.Connect.String(): gate.OpConnect,
}

// ask answers as the brokers are answered: a client that may not connect may do nothing.
func ask(g *gate.Gate, req request.Request) (answer request.Answer) {
	c := g.Client(gate.Identity{
		User: req.User, ClientID: req.ClientID, Address: req.Address,
		// The caller says what a certificate would.
		Claims: &gate.Claims{Tags: req.Tags, Groups: req.Groups, Attributes: req.Attributes, Holder: "caller"},
	})
	gives := func(kind, _ string) bool {
		return kind == "tag" && req.Tags != nil || kind == "group" && req.Groups != nil || kind == "attribute" && req.Attributes != nil
	}
	if err := route.WithClaims(g, gives, func() { answer = judge(c, req) }); err != nil {
		c.Deny(ops[req.Op], req.Topic, err.Error())
		return request.Refusal(fmt.Errorf(`%w, or give the request the key "tags", "groups" or "attributes"`, err))
	}
	return answer
}

// judge takes the verdict from the gate, and the reason from the rules.
func judge(c *gate.Client, req request.Request) request.Answer {
	passes := true
	switch req.Op {
	case request.Publish:
		passes = c.Publish(req.Topic, req.Retain)
	case request.Receive:
		passes = c.Receive(req.Topic)
	case request.Subscribe:
		passes = c.Subscribe(req.Topic)
	case decide.Connect.String():
		passes = c.Connect()
	}
	rules := c.Rules()
	if rules == nil {
		return request.Refusal(errTooLong)
	}
	d := rules.Connect()
	if d.Allowed() && req.Op != decide.Connect.String() {
		d = req.Ask(rules)
	}
	if d.Allowed() && !passes {
		d = decide.Decision{}
	}
	return req.Answer(d)
}
