package emqxacl_test

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
)

// This file is EMQX's authorization, written plainly from its source for one release at
// a time. It shares nothing with the importer.

// A release is a version as a number: 5.8.2 is 50802.
type release int

func (r release) String() string { return fmt.Sprintf("%d.%d.%d", r/10000, r/100%100, r%100) }

func (r release) hasAllTopics() bool { return r == 50809 || r == 50902 || r >= 51001 }

type broker struct {
	release  release
	hardened bool
	noMatch  bool
	rules    []modelRule
}

type client struct {
	values  map[string]string // by the name of their placeholder; a missing one is absent
	address netip.Addr
}

type request struct {
	subscribe, retain bool
	qos               int
	topic             string
}

type modelRule struct {
	text               string
	allow              bool
	who                func(client) bool
	publish, subscribe bool
	qos                []int // nil for any
	retain             string
	topics             []modelTopic
}

type modelTopic struct {
	text    string
	eq, all bool
}

// decide returns the verdict, and whether an eq topic gave it.
func (b *broker) decide(c client, q request) (allow, byEq bool) {
	if !q.subscribe && strings.HasPrefix(q.topic, "$delayed/") && b.release >= 50000 {
		q.topic = strings.SplitN(q.topic, "/", 3)[2]
	}
	if q.subscribe {
		q.topic = strings.TrimPrefix(strings.TrimPrefix(q.topic, "$queue/"), "$share/g/")
	}
	for _, r := range b.rules {
		if q.subscribe && !r.subscribe || !q.subscribe && !r.publish || r.qos != nil && !slices.Contains(r.qos, q.qos) ||
			!q.subscribe && r.retain != "" && r.retain != fmt.Sprint(q.retain) || !r.who(c) {
			continue
		}
	topics:
		for _, t := range r.topics {
			switch filter, outcome := b.fill(t, c); {
			case outcome == denyRequest:
				return false, false
			case outcome == skipRule:
				break topics
			case outcome == skipTopic:
			case t.eq && t.text == q.topic:
				return r.allow, true
			case t.all && b.release.hasAllTopics(), !t.eq && b.match(words(q.topic), filter):
				return r.allow, false
			}
		}
	}
	return b.noMatch, false
}

// A word is a level. A name that is put in as a word is never a wildcard.
type word struct {
	text    string
	literal bool
}

func words(topic string) []word {
	texts := strings.Split(topic, "/")
	ws := make([]word, len(texts))
	for i, text := range texts {
		ws[i] = word{text, text != "" && text != "+" && text != "#"}
	}
	return ws
}

func (b *broker) match(name, filter []word) bool {
	if b.release >= 50802 && strings.HasPrefix(name[0].text, "$") && (filter[0] == word{text: "+"} || filter[0] == word{text: "#"}) {
		return false
	}
	return matchWords(name, filter)
}

func matchWords(name, filter []word) bool {
	if len(name) > 0 && len(filter) > 0 && (name[0] == filter[0] || filter[0] == word{text: "+"}) {
		return matchWords(name[1:], filter[1:])
	}
	return len(name)+len(filter) == 0 || len(filter) == 1 && filter[0] == word{text: "#"}
}

type outcome int

const (
	filled outcome = iota
	skipTopic
	skipRule
	denyRequest
)

// variables returns the placeholders of a release, in a fixed order.
func (r release) variables() []string {
	switch {
	case r >= 50802:
		return []string{"username", "clientid", "client_attrs.site", "cert_common_name", "zone"}
	case r >= 50801:
		return []string{"username", "clientid", "client_attrs.site", "cert_common_name"}
	case r >= 50700:
		return []string{"username", "clientid", "client_attrs.site"}
	}
	return []string{"username", "clientid"}
}

func (r release) placeholder(variable string) string {
	if r < 50000 {
		return "%" + variable[:1]
	}
	return "${" + variable + "}"
}

func (b *broker) fill(t modelTopic, c client) ([]word, outcome) {
	if t.eq || !strings.ContainsAny(t.text, "%{") {
		return words(t.text), filled
	}
	if b.release < 50017 {
		return b.fillWords(words(t.text), c)
	}
	text, lacking := t.text, false
	for _, variable := range b.release.variables() {
		placeholder := b.release.placeholder(variable)
		value, has := c.values[variable]
		switch {
		case !strings.Contains(t.text, placeholder):
		case !has && variable != "username":
			lacking = true
		case !has:
			value = "undefined"
		case b.release >= 60300 && strings.ContainsAny(value, "/+#") && b.hardened:
			return nil, denyRequest
		case b.release >= 60300 && strings.ContainsAny(value, "/+#"):
			return nil, skipRule
		}
		text = strings.ReplaceAll(text, placeholder, value)
	}
	switch {
	case lacking && b.hardened && b.release >= 60300:
		return nil, denyRequest
	case lacking:
		return nil, skipTopic
	}
	return words(text), filled
}

func (b *broker) fillWords(ws []word, c client) ([]word, outcome) {
	for i, w := range ws {
		for _, variable := range b.release.variables() {
			switch value, has := c.values[variable]; {
			case w.text != b.release.placeholder(variable):
			case has:
				ws[i] = word{value, true}
			case 40316 <= b.release && b.release < 40400 || 40405 <= b.release && b.release < 50000:
				return nil, skipRule
			}
		}
	}
	return ws, filled
}
