package rabbitmq

import (
	"crypto/rand"
	"fmt"
	"slices"
	"strings"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/gate"
	"github.com/topicacl/topicacl/internal/files/usersfile"
)

// A key of n words has up to 2ⁿ readings, so a search that takes maxSteps, about 20 ms, denies.
const (
	maxSteps     = 1 << 18
	firstSteps   = 256 // are enough to clear most keys
	bytesPerStep = 32
	maxForms     = 64 // readings of a filter for SubscribeFilter, each of which can cost the engine as much
)

const tooCostly = `too-costly: on RabbitMQ a denial's "+" covers one word or more, and there are too many ways to read this`

// anyWord stands where a filter has a wildcard. No rule or client can name it, so what is
// granted with it there is granted with any word, unless the grant is wary.
var anyWord = rand.Text()

// A search looks for a reading of a key, or of any key that a filter matches, that a rule
// denies. A reading joins runs of words into levels.
type search struct {
	*wideDenials
	who     gate.Identity
	listed  usersfile.User
	matched map[match]bool
	engine  *decide.Client
	ask     func(*decide.Client, string) decide.Decision // or nil, for SubscribeFilter
	judged  map[string]bool                              // by those rules

	topic      string
	given      []string // the words of the key or the filter, without its "#"
	open, wild bool     // It has a "#"; it has any wildcard.
	floor      int64    // the priority of a grant on all of it
	steps      int

	words []string // of the key that is being tried
	ends  []int    // of the levels that have been read, in words
	plain bool     // The pattern also matches with a word for a level.
	found *denial
}

// publishObjection returns why a topic is denied with a "+" for one word or more, or "".
func (w *wideDenials) publishObjection(c *gate.Client, topic string) string {
	return w.objection(c, topic, &w.publish, (*decide.Client).Publish)
}

// subscribeObjection is like [wideDenials.publishObjection].
func (w *wideDenials) subscribeObjection(c *gate.Client, filter string) string {
	if objection := w.objection(c, filter, &w.subscribe, (*decide.Client).Receive); objection != "" {
		return objection
	}
	return w.objection(c, filter, &w.form, nil)
}

func (w *wideDenials) objection(c *gate.Client, topic string, root *node, ask func(*decide.Client, string) decide.Decision) string {
	if root.next == nil && root.plus == nil && root.rest == nil {
		return ""
	}
	engine := c.Rules()
	if engine == nil {
		return tooCostly
	}
	s := search{wideDenials: w, who: c.Identity(), engine: engine, ask: ask, topic: topic, floor: noPriority}
	s.listed, s.given = w.users[s.who.User], strings.Split(topic, "/")
	if s.open = s.given[len(s.given)-1] == "#"; s.open {
		s.given = s.given[:len(s.given)-1]
	}
	s.wild = s.open || slices.Contains(s.given, "+")
	if ask != nil {
		// A grant on all of it only shortens the search, and costs more than a short one.
		if !s.run(root, firstSteps) {
			return ""
		}
		if g := s.grantOn(s.shortestKey()); g.open || !s.open {
			s.floor = g.priority
		}
	}
	s.run(root, maxSteps)
	switch {
	case s.steps > maxSteps:
		return tooCostly
	case s.found != nil:
		return fmt.Sprintf(`rule %s denies it, since on RabbitMQ a denial's level covers one word or more`, s.found.name)
	}
	return ""
}

// run tries keys of each length, and reports whether it has found a denial or used up the steps.
func (s *search) run(root *node, steps int) bool {
	longest := len(s.given)
	if s.open {
		longest = max(longest+1, s.deepest) + s.deepest // No rule tells a longer key from all of these.
	}
	s.steps, s.found, s.words, s.ends = maxSteps-steps, nil, s.shortestKey(), make([]int, 0, 8)
	for !s.walk(root, 0) && len(s.words) < longest {
		s.words = append(s.words, anyWord)
	}
	return s.found != nil || s.steps > maxSteps
}

func (s *search) shortestKey() []string {
	if len(s.given) == 0 {
		return []string{anyWord}
	}
	words := slices.Clone(s.given)
	for i, word := range words {
		if word == "+" {
			words[i] = anyWord
		}
	}
	return words
}

func (s *search) spend(steps int) bool {
	s.steps += steps
	return s.steps <= maxSteps
}

// walk matches the words from at on with the patterns below n, and reports whether the search is over.
func (s *search) walk(n *node, at int) bool {
	if n.rest != nil && s.judge(n.rest) {
		return true
	}
	if at == len(s.words) {
		return s.judge(n)
	}
	if word := s.words[at]; word != anyWord {
		if !s.spend(len(word)/bytesPerStep) || s.enter(n.next[word], at+1) {
			return true
		}
	} else {
		for literal, next := range n.next {
			s.words[at] = literal
			if s.enter(next, at+1) {
				return true
			}
		}
		s.words[at] = anyWord
	}
	for end := at + 1; n.plus != nil && n.plus.strongest <= s.floor && end <= len(s.words); end++ {
		if s.enter(n.plus, end) {
			return true
		}
	}
	return false
}

// enter ends a level before the word at end.
func (s *search) enter(n *node, end int) bool {
	if !s.spend(1) {
		return true
	} else if n == nil || n.strongest > s.floor {
		return false
	}
	s.ends = append(s.ends, end)
	over := s.walk(n, end)
	s.ends = s.ends[:len(s.ends)-1]
	return over
}

// judge asks the rules whose pattern has matched, and reports whether the search is over.
func (s *search) judge(n *node) bool {
	if len(s.ends) == 0 || s.ends[len(s.ends)-1] == len(s.ends) || len(n.rules) == 0 { // The engine has judged the plain reading.
		return false
	}
	s.plain = matches(n.rules[0].pattern, s.words)
	if s.ask == nil {
		return s.judgeForm()
	}
	for _, d := range n.rules {
		first := s.words[0]
		applies := d.pattern[0] == first || !strings.HasPrefix(first, "$") || d.dollars && first != "$SYS"
		if s.spend(1) && applies && d.priority <= s.floor && d.denies(s) &&
			d.priority <= s.grantOn(s.words).priority && d.priority <= s.grantOn(s.levels(s.words)).priority {
			s.found = d
			return true
		}
	}
	return s.steps > maxSteps
}

// judgeForm asks the SubscribeFilter rules about the filter, with its words joined as they are read.
func (s *search) judgeForm() bool {
	if s.plain {
		return false
	}
	levels := s.levels(s.given)
	for i, level := range levels {
		if strings.Contains(level, "+") {
			levels[i] = "+"
		}
	}
	if s.open {
		levels = append(levels, "#")
	}
	filter := strings.Join(levels, "/")
	if s.judged[filter] {
		return s.steps > maxSteps
	} else if s.judged == nil {
		s.judged = map[string]bool{}
	}
	s.judged[filter] = true
	if d, refused := s.engine.RefusesFilter(filter); refused {
		s.found = &denial{name: d.Rule()}
	}
	return !s.spend(maxSteps/maxForms) || s.found != nil
}

// matches reports whether a pattern matches with a word for each level.
func matches(pattern, words []string) bool {
	for i, level := range pattern {
		if level == "#" {
			return true
		} else if i == len(words) || level != "+" && level != words[i] {
			return false
		}
	}
	return len(pattern) == len(words)
}

// levels joins words as they have been read. Those under a "#" stay apart.
func (s *search) levels(words []string) (levels []string) {
	at := 0
	for _, end := range s.ends {
		if end = min(end, len(words)); at < end {
			levels, at = append(levels, strings.Join(words[at:end], ".")), end
		}
	}
	s.spend(len(words) + len(s.topic)/bytesPerStep)
	return append(levels, words[at:]...)
}

// level returns the text at a position, or "" if there is none. Where the pattern needs no
// dots to match, a test that leads to a grant has the plain word. Otherwise the owner of
// devices/ana/# would be denied devices/ana/x, as the topic of a user "ana.x".
func (s *search) level(position int, denies bool) string {
	from, to := position-1, position
	switch read := len(s.ends); {
	case s.plain && !denies:
	case position > read:
		to += s.ends[read-1] - read
		from = to - 1
	case position > 1:
		from, to = s.ends[position-2], s.ends[position-1]
	default:
		to = s.ends[0]
	}
	if to > len(s.words) || denies && to-from > 1 { // No name that a denial seeks has a dot.
		return ""
	}
	text := strings.Join(s.words[from:to], ".")
	s.spend(to - from + len(text)/bytesPerStep)
	return text
}

// grantOn returns the rule that allows a topic, if that may exempt it from a denial.
func (s *search) grantOn(levels []string) grant {
	topic := strings.Join(levels, "/")
	s.spend(4 + len(levels) + len(topic)/bytesPerStep)
	if d := s.ask(s.engine, topic); d.Allowed() {
		if g, strong := s.grants[d.Rule()]; strong && (!g.wary || !s.wild) {
			return g
		}
	}
	return grant{priority: noPriority}
}
