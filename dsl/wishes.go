package dsl

// What people expect of the language and do not find, and what to do instead.

import (
	"strings"

	"github.com/topicacl/topicacl/internal/files/textfile"
)

// scopeMeant has the scopes for other brokers' words.
var scopeMeant = map[string]Scope{
	"receive": Subscribe, "read": Subscribe, "sub": Subscribe, "write": Publish, "send": Publish, "pub": Publish,
}

const oneScope = "a rule has one scope, so write two rules"

// failScope fails at a word that is no scope, if it is clear what was meant.
func (p *parser) failScope() {
	switch word := strings.ToLower(p.text()); {
	case scopeMeant[word] != 0:
		p.failf(p.start, "unknown scope %s; did you mean %s?", textfile.Quote(p.text()), scopeMeant[word])
	case word == "all", word == "readwrite", word == "pubsub", word == "publishsubscribe":
		p.failf(p.start, "unknown scope %s; %s, one for Publish and one for Subscribe", textfile.Quote(p.text()), oneScope)
	}
}

// failSecondScope fails if the token after a scope starts a list of them.
func (p *parser) failSecondScope() {
	if p.tok == kwAnd || p.tok == kwOr || p.tok == tokPlus || p.tok == tokFault && strings.ContainsAny(p.src[p.start:][:1], ",|&") {
		p.tok, p.fault = tokFault, textfile.Errorf(p.start, oneScope)
	}
}

// failMissingTest fails at a word that starts a test which the language does not have.
func (p *parser) failMissingTest() {
	var of, instead string
	switch strings.ToLower(p.text()) {
	case "size", "length", "bytes":
		of, instead = "a message's size", "set the broker's own limit, such as Mosquitto's max_packet_size"
	case "qos":
		of, instead = "the QoS", "set the broker's own limit, such as Mosquitto's max_qos"
	case "rate":
		of, instead = "a rate", "set the broker's own limit"
	case "time", "date", "now", "hour", "day", "expires":
		of, instead = "the time", "grant by a tag, and take that from the user when it is due, or set the broker's own limit on the credentials"
	case "response", "property", "correlation", "content":
		of, instead = "a message's properties", "grant whoever answers only the topics that answers may go to"
	case "retain", "retained":
		of, instead = "the retain flag", "write a rule FOR PublishRetained"
	default:
		return
	}
	p.failf(p.start, "the language has no test of %s; %s", of, instead)
}

// failLevelTest fails at a comparison that a level does not have.
func (p *parser) failLevelTest() {
	tok := p.tok
	if tok == kwNot {
		tok = p.peek()
	}
	switch word := strings.ToLower(p.text()); {
	case tok == kwMatches:
		p.failf(p.start, "the language has no test of a topic level against an expression, or in any letter case; "+
			"grant the known commands or names one by one, and all other spellings are denied")
	case tok == kwStarts, word == "ends", word == "contains":
		p.failf(p.start, "the language has no test of a part of a topic level; "+
			"use a group at that position: put the user in a group for each whole level, and test USER IN GROUP TOPIC POSITION")
	}
}
