package dsl

import (
	"fmt"
	"math"
	"strings"
	"unicode/utf8"

	"github.com/topicacl/topicacl/internal/files/suggest"
	"github.com/topicacl/topicacl/internal/files/textfile"
	"github.com/topicacl/topicacl/internal/limit"
	"github.com/topicacl/topicacl/internal/limit/regex"
)

// A parser reads the entities of one source by recursive descent.
type parser struct {
	lexer
	source   *Source
	errs     ErrorList
	warnings []*Error
	regexes  *regex.Checker

	rule  Rule
	tests int // in rule so far
	depth int // of parentheses and NOTs
	nodes nodes
}

// entities reads one file or notebook cell, and reports whether to go on.
func (p *parser) entities(c cell, each func(*Rule) bool) bool {
	p.lexer = lexer{src: p.source.text[:c.end], end: c.start}
	for p.next(); p.tok != tokEnd; {
		from := p.start
		if p.entity() && !each(&p.rule) {
			return false
		}
		if p.tok != tokFault {
			continue
		}
		err := p.source.errorAt(Pos(p.fault.Offset), p.fault.Msg)
		if p.errs = append(p.errs, err); len(p.errs) == limit.Errors {
			return false
		}
		p.resync(from)
	}
	return true
}

// entity reads one DEFINE, and reports whether that left a sound rule in p.rule.
func (p *parser) entity() bool {
	start := p.start
	switch {
	case !p.accept(kwDefine):
		p.unexpected("DEFINE", kwDefine)
	case p.accept(kwRule):
		p.parseRule(start)
		return p.tok != tokFault
	case p.tok.isWord() && isOtherEntity(p.text()):
		p.skipEntity()
	case p.tok.isWord():
		p.failf(p.start, "unknown entity %s%s", textfile.Quote(p.text()),
			suggest.Hint(p.text(), append([]string{"RULE"}, otherEntities...)...))
	default:
		p.unexpected("RULE or another entity")
	}
	return false
}

func (p *parser) parseRule(start int) {
	p.nodes.reset()
	p.tests, p.depth = 0, 0
	r := &p.rule
	*r = Rule{Pos: Pos(start), NamePos: Pos(p.start)}
	r.Name = p.name("the rule's name")
	p.expect(kwWith)
	p.expect(kwPriority)
	r.Priority = p.integer("a priority", 0, math.MaxInt32)
	p.expect(kwFor)
	r.Scope = p.scope()
	if p.tok == kwTo {
		p.pattern()
	}
	p.body()
}

func (p *parser) scope() Scope {
	if !p.tok.isWord() {
		p.unexpected("a scope")
		return 0
	}
	scope, ok := ParseScope(p.text())
	switch {
	case ok:
		p.next()
		p.failSecondScope()
	case strings.EqualFold(p.text(), "PublishPayload"):
		p.unsupported("the PublishPayload scope")
	default:
		p.failScope()
		nearest, _ := suggest.Nearest(p.text(), scopeNames[1:]...)
		p.failf(p.start, "unknown scope %s; did you mean %s?", textfile.Quote(p.text()), nearest)
	}
	return scope
}

func (p *parser) pattern() {
	r := &p.rule
	if !r.Scope.HasTopics() {
		p.failf(p.start, "TO TOPIC does not apply to %s, which has no topics", r.Scope)
	}
	p.expect(kwTo)
	p.expect(kwTopic)
	if p.tok == tokString {
		r.Topic = p.value
		if problem := checkPattern(r.Topic, r.Scope); problem != "" {
			p.failf(p.start, "%s", problem)
		} else if scope := r.EffectiveScope(); scope != r.Scope {
			p.warnf(p.start, "a %s rule for $SYS is read as %s", r.Scope, scope)
		}
	}
	p.quoted("a topic pattern in quotes")
}

// body reads a chain of ELSE IF in a loop, so that its length costs no stack.
func (p *parser) body() {
	r := &p.rule
	if p.tok != kwIf && p.tok != kwAllow && p.tok != kwDeny && r.Topic == "" && r.Scope.HasTopics() {
		p.unexpected("TO TOPIC, IF, ALLOW or DENY", kwTo, kwIf, kwAllow, kwDeny)
	}
	for more := true; more; more = p.accept(kwElse) {
		if !p.accept(kwIf) {
			r.Else = p.verdict("IF, ALLOW or DENY")
			break
		}
		cond := p.or()
		if !p.accept(kwThen) {
			p.unexpected("AND, OR or THEN", kwThen, kwAnd, kwOr)
		}
		p.nodes.branches.push(Branch{If: cond, Then: p.verdict("ALLOW or DENY")})
	}
	r.Branches = p.nodes.branches.popFrom(0)
	switch {
	case p.tok == kwDefine, p.tok == tokEnd:
	case r.Else == NoVerdict:
		p.unexpected("ELSE or the next DEFINE", kwElse, kwDefine)
	default:
		p.unexpected("the next DEFINE after the rule's last verdict", kwDefine)
	}
}

func (p *parser) verdict(want string) Verdict {
	p.rule.End = Pos(p.end)
	switch {
	case p.accept(kwAllow):
		return Allow
	case p.accept(kwDeny):
		return Deny
	}
	p.unexpected(want, kwAllow, kwDeny, kwIf)
	return NoVerdict
}

func (p *parser) accept(tok token) bool {
	if p.tok != tok {
		return false
	}
	p.next()
	return true
}

func (p *parser) expect(keyword token) {
	if !p.accept(keyword) {
		p.unexpected(keyword.String(), keyword)
	}
}

func (p *parser) name(want string) string {
	if !p.tok.isWord() {
		p.unexpected(want)
		return ""
	}
	return p.take(p.text())
}

func (p *parser) quoted(want string) string {
	if p.tok != tokString {
		p.unexpected(want)
		return ""
	}
	if p.lookalike != 0 {
		p.warnOfLookalike()
	}
	return p.take(p.value)
}

func (p *parser) warnOfLookalike() {
	if r, _ := utf8.DecodeRuneInString(p.src[p.lookalike:]); isAccent(r) {
		p.warnf(p.lookalike, "the string holds a combining accent (%U), which a ready-made accented letter does not match", r)
	} else {
		p.warnf(p.lookalike, "the string holds %s, which an ordinary space does not match", textfile.Describe(p.src[p.lookalike:]))
	}
}

// take moves past a name or a string, whose text is s.
func (p *parser) take(s string) string {
	if len(s) > limit.TopicBytes {
		p.failTooLong()
		return ""
	}
	p.next()
	return s
}

func (p *parser) integer(what string, least, most int64) int32 {
	if p.tok != tokNumber {
		p.unexpected(what)
		return 0
	}
	var n int64
	for i := p.start; i < p.end && n <= most; i++ {
		if digit := p.src[i] - '0'; digit <= 9 {
			n = 10*n + int64(digit)
		} else {
			n = math.MaxInt64
		}
	}
	if n < least || n > most {
		p.failf(p.start, "%s is a whole number from %d to %d, not %s", what, least, most, textfile.Quote(p.text()))
		return 0
	}
	p.next()
	return int32(n)
}

// unexpected fails at the current token. If that is a near miss of one of the
// keywords, the message says so.
func (p *parser) unexpected(want string, keywords ...token) {
	found := textfile.Quote(p.text())
	switch {
	case p.tok == tokFault:
		return
	case p.tok == kwPayload, p.tok == kwEndpoint:
		p.unsupported(p.tok.String())
	case p.tok == kwGet && p.peek() == kwTopic:
		p.unsupported("GET TOPIC")
	case p.tok == kwTopic && p.peek() == kwExists:
		p.unsupported("TOPIC EXISTS")
	case p.tok == tokEnd:
		found = "the end of the text"
	case p.tok == tokString:
		found = "the string " + textfile.Quote(p.value)
	case p.tok.isWord():
		names := make([]string, len(keywords))
		for i, k := range keywords {
			names[i] = k.String()
		}
		if nearest, likely := suggest.Nearest(p.text(), names...); likely && !strings.EqualFold(nearest, p.text()) {
			found += "; did you mean " + nearest + "?"
		}
	}
	at := p.start
	if p.tok == tokEnd { // Point at the last line that has something on it.
		at = len(strings.TrimRight(p.src, " \t\r\n"))
	}
	p.failf(at, "expected %s, found %s", want, found)
}

// peek returns the token after the current one.
func (p *parser) peek() token {
	ahead := p.lexer
	ahead.next()
	return ahead.tok
}

func (p *parser) unsupported(construct string) {
	p.failf(p.start, "%s is not supported: it needs state that only the broker has", construct)
}

func (p *parser) warnf(offset int, format string, args ...any) {
	if len(p.warnings) < limit.Errors {
		p.warnings = append(p.warnings, p.source.errorAt(Pos(offset), fmt.Sprintf(format, args...)))
	}
}
