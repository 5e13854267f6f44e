package fuzz

import (
	"slices"
	"strings"

	"github.com/topicacl/topicacl/dsl"
)

// This file is the two scopes that can only refuse.

// PublishRetained answers whether id may send a message on topic with the retain flag.
func (ref *Reference) PublishRetained(id Identity, topic string) Answer {
	a := ref.Publish(id, topic)
	if !a.Allowed {
		return a
	}
	if second := ref.decide(ref.scopes[dsl.PublishRetained], &id, strings.Split(topic, "/")); refuses(second) {
		return second
	}
	return a
}

func refuses(a Answer) bool { return !a.Allowed && a.Rule != "" }

// RefusesFilter reports whether filter is malformed or SubscribeFilter refuses it,
// whatever the other scopes say.
func (ref *Reference) RefusesFilter(id Identity, filter string) (Answer, bool) {
	levels, valid := splitFilter(filter)
	if !valid {
		return Answer{Reason: "invalid", Coverage: "none"}, true
	}
	a := strongest(ref.scopes[dsl.SubscribeFilter], func(r rule) dsl.Verdict {
		v := ref.verdict(r.Rule, &id, levels)
		misses := func(topic []string) bool { return !r.covers(topic) }
		if v == dsl.Deny && slices.ContainsFunc(samples(levels, r.pattern), r.covers) ||
			v == dsl.Allow && !slices.ContainsFunc(samples(levels, nil), misses) {
			return v
		}
		return dsl.NoVerdict
	})
	if !refuses(a) {
		return Answer{}, false
	}
	a.Coverage = "none"
	return a, true
}

// samples returns a topic of filter for each length that a pattern can tell apart.
// Under a wildcard each has the level of like, where that is a name, and otherwise
// "+", which is in no pattern but as a wildcard.
func samples(filter, like []string) (topics [][]string) {
	const deepestPattern = 64
	var topic []string
	for depth := range max(len(filter), deepestPattern) + 1 {
		level := levelAt(filter, depth)
		if level == "/" {
			break
		}
		if level == "+" || level == "#" {
			if level = levelAt(like, depth); level == "#" || level == "/" {
				level = "+"
			}
		}
		topic = append(topic, level)
		if len(topic) >= len(filter)-1 && matchLevels(filter, topic) && !hidden(filter, topic) && (depth > 0 || level != "") {
			topics = append(topics, topic)
		}
	}
	return topics
}
