// Package casefile reads and writes the cases of "aclctl test", one a line:
//
//	# Operators write to their own plant.
//	allow publish plant/1/setpoint user=ana tag=Operator rule=WritePlant1
//
// Users keep these files, so what the package accepts today it must accept for good.
// docs/aclctl.md is the reference.
package casefile

import (
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/files/textfile"
	"github.com/topicacl/topicacl/internal/program/request"
)

// A Verdict is the answer that a case expects. Each decision has exactly one, so
// Deny passes neither for a subscription that would still get some messages nor for
// a topic with a typo that makes it malformed.
type Verdict string

// The verdicts.
const (
	Allow   Verdict = "allow"
	Deny    Verdict = "deny"
	Partial Verdict = "partial"
	Invalid Verdict = "invalid"
)

// VerdictOf returns the verdict that a case must expect to pass with d.
func VerdictOf(d decide.Decision) Verdict {
	switch {
	case d.Allowed():
		return Allow
	case d.Reason() == decide.ReasonPartial:
		return Partial
	case d.Reason() == decide.ReasonInvalid:
		return Invalid
	}
	return Deny
}

// A Case is a request and what should come of it.
type Case struct {
	Position dsl.Position
	Request  request.Request
	Want     Verdict
	Rule     string // that should decide, or "" for any or none
}

// The keys of a case's fields.
const (
	userKey      = "user"
	clientIDKey  = "client-id"
	tagKey       = "tag"
	groupKey     = "group"
	ruleKey      = "rule"
	attributeKey = "attribute"
	addressKey   = "address"
	retainKey    = "retain"
)

var (
	// reservedKeys cannot start a topic without quotes. The list is closed: a file may
	// have any other key, as in "address=7", for a topic.
	reservedKeys = []string{userKey, clientIDKey, tagKey, groupKey, ruleKey}
	keys         = append([]string{attributeKey, addressKey, retainKey}, reservedKeys...)
)

// Format returns a request as a case has it after its verdict. The text is safe to
// print, and parses back to the same request.
func Format(req request.Request) string {
	words := []string{req.Op}
	if req.HasTopic() {
		topic := Word(req.Topic)
		if looksLikeField(topic, keys) {
			topic = strconv.Quote(topic)
		}
		words = append(words, topic)
	}
	add := func(key string, values ...string) {
		for _, v := range values {
			words = append(words, key+"="+wordWithout(v, ","))
		}
	}
	if req.User != "" || req.EmptyUser {
		add(userKey, req.User)
	}
	if req.ClientID != "" || req.EmptyClientID {
		add(clientIDKey, req.ClientID)
	}
	add(tagKey, req.Tags...)
	add(groupKey, req.Groups...)
	for _, key := range slices.Sorted(maps.Keys(req.Attributes)) {
		add(attributeKey+"="+wordWithout(key, ",="), req.Attributes[key])
	}
	if req.Address != "" {
		add(addressKey, req.Address)
	}
	if req.Retain {
		add(retainKey, "true")
	}
	return strings.Join(words, " ")
}

// wordWithout is like Word, and also quotes a text that holds one of some characters.
func wordWithout(text, chars string) string {
	if strings.ContainsAny(text, chars) {
		return strconv.Quote(text)
	}
	return Word(text)
}

// Word returns text as it is if that is plain to read, and otherwise in quotes.
func Word(text string) string {
	if text != "" && bareLength(text) == len(text) && textfile.Printable(text) == text {
		return text
	}
	return strconv.Quote(text)
}

// looksLikeField reports whether a word starts with one of keys, or nearly one, and "=".
func looksLikeField(word string, keys []string) bool {
	key, _, found := strings.Cut(word, "=")
	return found && slices.Contains(keys, strings.ReplaceAll(strings.ToLower(key), "_", "-"))
}
