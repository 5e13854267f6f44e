package emqxacl

import (
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/files/suggest"
	"github.com/topicacl/topicacl/internal/files/textfile"
	"github.com/topicacl/topicacl/internal/limit"
)

// A rule is one term of the file.
type rule struct {
	at, end int
	verdict dsl.Verdict
	who     who
	ops     []operation
	qos     uint8 // a bit for each level
	retain  retain
	topics  []topicTerm

	name   string
	notes  string   // its warnings, as comments
	output []string // its LoT rules
}

type operation uint8

const (
	publish operation = iota
	subscribe
)

var bothOperations = []operation{publish, subscribe}

const everyQoS = 0b111

// retain says which messages a rule is about.
type retain uint8

const (
	anyMessage retain = iota
	onlyRetained
	onlyUnretained
)

// A topicTerm is one of a rule's topics: a string, a binary or the word all.
type topicTerm struct {
	term
	eq bool
}

// source quotes t as it is written.
func (im *importer) source(t term) string { return textfile.Quote(im.Text[t.at:t.end]) }

// oneOf reports that t is none of the words, or no tuple that starts with one.
func (im *importer) oneOf(t term, what string, words ...string) {
	word, hint := t, ""
	if t.kind == tupleTerm && len(t.items) > 0 {
		word = t.items[0]
	}
	if word.kind == atomTerm && !slices.Contains(words, word.text) {
		hint = suggest.Hint(word.text, words...)
	}
	im.errorf(t.at, "expected %s, found %s%s", what, im.source(t), hint)
}

func (im *importer) readRule(t term) *rule {
	r := &rule{at: t.at, end: t.end, ops: bothOperations, qos: everyQoS}
	im.current = r
	if t.kind != tupleTerm || len(t.items) != 2 && len(t.items) != 4 {
		im.errorf(t.at, "expected a rule, such as {allow, Who, Action, Topics} or {deny, all}")
		return r
	}
	switch first := t.items[0]; {
	case first.is("allow"):
		r.verdict = dsl.Allow
	case first.is("deny"):
		r.verdict = dsl.Deny
	default:
		im.oneOf(first, "allow or deny", "allow", "deny")
	}
	second := t.items[1]
	if len(t.items) == 2 && !second.is("all") && second.tag(2) != "security_profile" {
		im.errorf(second.at, "a rule of two parts ends with all; any other needs an action and topics")
		return r
	}
	r.who = im.readWho(second)
	if len(t.items) == 2 {
		r.topics = []topicTerm{{term: term{kind: atomTerm, at: t.at}}}
		return r
	}
	im.readAction(r, t.items[2])
	im.readTopics(r, t.items[3])
	return r
}

func (im *importer) readAction(r *rule, t term) {
	word, options := t, []term(nil)
	if t.tag(2) != "" && t.tag(2) != "pubsub" && t.items[1].kind == listTerm {
		im.needs(t, since("5.1.2"))
		word, options = t.items[0], t.items[1].items
	}
	switch {
	case word.is("publish"):
		r.ops = []operation{publish}
	case word.is("subscribe"):
		r.ops = []operation{subscribe}
	case word.is("pubsub"):
		im.needs(word, version4)
	case word.is("all"):
		im.needs(word, version5On)
	default:
		im.oneOf(word, "publish, subscribe, all or pubsub", "publish", "subscribe", "all", "pubsub")
	}
	var sawQoS, sawRetain bool
	for _, option := range options {
		switch key := option.tag(2); {
		case key == "qos":
			if !sawQoS {
				r.qos, sawQoS = 0, true
			}
			r.qos |= im.readQoS(option.items[1])
		case key == "retain" && !sawRetain && !word.is("subscribe"):
			r.retain, sawRetain = im.readRetain(option.items[1]), true
		case key != "":
			im.warnf(option.at, "EMQX ignores the option %s here, and so does the import", im.source(option))
		default:
			im.errorf(option.at, "expected an option such as {qos, 1} or {retain, false}, found %s", im.source(option))
		}
	}
}

func (im *importer) readQoS(t term) (set uint8) {
	levels := []term{t}
	if t.kind == listTerm {
		levels = t.items
	}
	for _, level := range levels {
		n := slices.Index([]string{"0", "1", "2"}, level.text)
		if level.kind != integerTerm || n < 0 {
			im.errorf(level.at, "expected a QoS of 0, 1 or 2, found %s", im.source(level))
			continue
		}
		set |= 1 << n
	}
	return set
}

func (im *importer) readRetain(t term) retain {
	switch {
	case t.is("true"):
		return onlyRetained
	case t.is("false"):
		return onlyUnretained
	case !t.is("all"):
		im.oneOf(t, "true, false or all", "true", "false", "all")
	}
	return anyMessage
}

func (im *importer) readTopics(r *rule, t term) {
	switch {
	case t.is("all"):
		im.needs(t, topicsMayBeAll)
		r.topics = []topicTerm{{term: t}}
	case t.kind == binaryTerm:
		im.needs(t, version4)
		r.topics = []topicTerm{im.readTopic(t)}
	case t.kind != listTerm:
		im.errorf(t.at, `expected a list of topics in brackets, such as ["a/#"], found %s`, im.source(t))
	default:
		for _, item := range t.items {
			r.topics = append(r.topics, im.readTopic(item))
		}
	}
}

func (im *importer) readTopic(t term) topicTerm {
	topic := topicTerm{term: t}
	switch topic.text, topic.eq = strings.CutPrefix(t.text, "eq "); {
	case t.tag(2) == "eq":
		topic = topicTerm{term: t.items[1], eq: true}
	case topic.eq && t.kind == binaryTerm:
		im.needs(t, version5On)
	case topic.eq:
		im.needs(t, since("5.1.2"))
	}
	im.readText(topic.term, "a topic")
	if len(topic.text) > limit.TopicBytes || strings.Count(topic.text, "/") >= limit.Levels {
		im.errorf(topic.at, "the topic is past the limit of %d levels or %d bytes", limit.Levels, limit.TopicBytes)
	}
	return topic
}

// readText checks that t is text that a policy can hold.
func (im *importer) readText(t term, what string) {
	im.readString(t, what)
	im.checkVisible(t, what)
}

func (im *importer) checkVisible(t term, what string) {
	if i := strings.IndexFunc(t.text, func(r rune) bool { return unicode.IsControl(r) || textfile.IsStowaway(r) }); i >= 0 {
		r, _ := utf8.DecodeRuneInString(t.text[i:])
		im.errorf(t.at, "%s holds the invisible character %U", what, r)
	}
}

// readString checks that EMQX makes UTF-8 of t. Before 5.3.2 it took each character of a
// string for one byte, as Erlang still does in a binary without /utf8.
func (im *importer) readString(t term, what string) {
	switch {
	case t.kind != stringTerm && t.kind != binaryTerm:
		im.errorf(t.at, "expected %s in double quotes, found %s", what, im.source(t))
	case !utf8.ValidString(t.text):
		im.errorf(t.at, `EMQX takes each character of %s for one byte, so it matches nothing in UTF-8; write <<"..."/utf8>>`, im.source(t))
	case t.kind == binaryTerm || isASCII(t.text):
	case !strings.ContainsFunc(t.text, func(r rune) bool { return r > unicode.MaxLatin1 }) && utf8.ValidString(lowBytes(t.text)):
		im.errorf(t.at, `this text is one thing before EMQX 5.3.2 and another since; write the characters that are meant as <<"..."/utf8>>`)
	default:
		im.needs(t, since("5.3.2"))
	}
}

func isASCII(s string) bool {
	return !strings.ContainsFunc(s, func(r rune) bool { return r >= utf8.RuneSelf })
}
