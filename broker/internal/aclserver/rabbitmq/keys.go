package rabbitmq

import (
	"regexp"
	"strings"
)

// RabbitMQ makes a routing key by turning "/" into "." and "+" into "*", and escapes nothing.
// With mqtt.sparkplug, the dot of a first level such as spBv1.0 becomes "___" beforehand.
var (
	unmap            = strings.NewReplacer(".", "/", "*", "+")
	sparkplugPlain   = regexp.MustCompile(`^sp[AB]v\d+\.\d+(?:[./]|$)`)
	sparkplugEscaped = regexp.MustCompile(`^sp[AB]v\d+___\d+(?:[./]|$)`)
)

func startsWith(sparkplug *regexp.Regexp, text string) bool {
	return strings.HasPrefix(text, "sp") && sparkplug.MatchString(text)
}

// topicOf returns the topic or filter that a key stands for, or else the key and why it is refused.
// A "*" or "#" that MQTT would not allow where it stands is left for the engine to refuse.
func topicOf(key string) (topic, refusal string) {
	switch {
	case strings.ContainsAny(key, "/+"):
		return key, "no topic has this routing key"
	case startsWith(sparkplugPlain, key):
		// Without the option, this is a way round the rules for spBv1.0. With it, this is
		// spBv1/0, under which RabbitMQ keeps the retained messages of spBv1.0.
		return key, "Sparkplug topics need mqtt.sparkplug = true, and their dot"
	case startsWith(sparkplugEscaped, key):
		return strings.Replace(unmap.Replace(key), "___", ".", 1), ""
	}
	return unmap.Replace(key), ""
}

// flaw returns what keeps a text from ever being in a topic from [topicOf], or "". The text may
// be a pattern, or any part of a level.
func flaw(text string) string {
	switch {
	case strings.Contains(text, "."):
		return `a dot, which RabbitMQ takes for "/"`
	case strings.Contains(text, "*"):
		return `a "*", which RabbitMQ takes for "+"`
	case startsWith(sparkplugEscaped, text):
		return `"___", which RabbitMQ may take for Sparkplug's dot`
	}
	return ""
}

// leadingFlaw is [flaw] for a text that starts a topic, where Sparkplug's dot survives.
func leadingFlaw(text string) string {
	if first, rest, _ := strings.Cut(text, "/"); strings.Count(first, ".") == 1 && startsWith(sparkplugPlain, first) {
		return flaw("/" + rest)
	}
	return flaw(text)
}

// dollarRoot returns the first level if that starts with "$", or else "".
func dollarRoot(topic string) string {
	if !strings.HasPrefix(topic, "$") {
		return ""
	}
	root, _, _ := strings.Cut(topic, "/")
	return root
}
