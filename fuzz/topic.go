package fuzz

import (
	"strings"
	"unicode/utf8"
)

// This file is section 4.7 of MQTT 5, and the shared subscriptions of 4.8.2.

func validString(s string) bool {
	return s != "" && len(s) <= 65535 && utf8.ValidString(s) && !strings.Contains(s, "\x00")
}

func validTopic(topic string) bool {
	return validString(topic) && !strings.ContainsAny(topic, "+#")
}

// splitFilter returns the levels of a filter, less any $share/<group>/.
func splitFilter(filter string) (levels []string, valid bool) {
	if !validString(filter) {
		return nil, false
	}
	levels = strings.Split(filter, "/")
	if levels[0] == "$share" {
		if len(levels) < 3 || !validTopic(levels[1]) {
			return nil, false
		}
		levels = levels[2:]
		if levels[0] == "$share" || strings.Join(levels, "/") == "" {
			return nil, false
		}
	}
	for i, level := range levels {
		wildcard := level == "+" || level == "#" && i == len(levels)-1
		if !wildcard && strings.ContainsAny(level, "+#") {
			return nil, false
		}
	}
	return levels, true
}

// matchLevels reports whether pattern matches topic, with no regard to $.
func matchLevels(pattern, topic []string) bool {
	for i, p := range pattern {
		if p == "#" {
			return true
		}
		if i == len(topic) || p != "+" && p != topic[i] {
			return false
		}
	}
	return len(pattern) == len(topic)
}

// hidden reports whether pattern starts with a wildcard and topic with $.
func hidden(pattern, topic []string) bool {
	return (pattern[0] == "+" || pattern[0] == "#") && strings.HasPrefix(topic[0], "$")
}
