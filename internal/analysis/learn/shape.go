package learn

import (
	"cmp"
	"slices"
	"strings"
	"unicode"

	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/analysis/traffic"
	"github.com/topicacl/topicacl/internal/engine/topic"
	"github.com/topicacl/topicacl/internal/limit"
	"github.com/topicacl/topicacl/internal/program/request"
)

// A level is one of a topic or filter, and what has been found out about it.
type level struct {
	text   string
	source *finding // if the client's identity gives it
	varies bool
}

func (v level) isWildcard() bool { return v.text == "+" || v.text == "#" }
func (v level) isPlain() bool    { return v.source == nil && !v.varies && !v.isWildcard() }

// key is the same for the levels that one rule serves. No valid text has a NUL.
func (v level) key() string {
	if v.source != nil {
		return v.source.key
	} else if v.varies {
		return "+"
	}
	return v.text
}

// newUse returns nil for a request that needs no rule, or that none can allow.
func newUse(r *traffic.Request, a *account) *use {
	u, name := &use{Request: r, account: a, scope: dsl.Subscribe}, r.Topic
	var valid bool
	var split topic.Levels
	switch r.Op {
	case request.Subscribe:
		name = topic.Unshare(name)
		split.Text = name
		valid = split.SplitFilter()
	case request.Publish:
		u.scope = dsl.Publish
		fallthrough
	case request.Receive:
		split.Text = name
		valid = split.SplitName()
	default:
		if u.scope, _ = dsl.ParseScope(r.Op); u.scope == dsl.Connect {
			return nil
		}
		return u
	}
	if !valid {
		return nil
	}
	texts := strings.SplitN(name, "/", limit.Levels+1)
	if len(texts) > limit.Levels {
		texts = append(texts[:limit.Levels-1], "#")
	}
	u.levels = make([]level, len(texts))
	for i, text := range texts {
		u.levels[i].text = text
	}
	if texts[0] == "$SYS" {
		u.scope += dsl.PublishSys - dsl.Publish
	}
	return u
}

func (u *use) shape(spell func(int, level) string) string {
	var b strings.Builder
	for i, v := range u.levels {
		if i > 0 {
			b.WriteByte('/')
		}
		b.WriteString(spell(i, v))
	}
	return b.String()
}

func (u *use) pattern() string {
	return u.shape(func(_ int, v level) string {
		if v.isPlain() || v.isWildcard() {
			return v.text
		}
		return "+"
	})
}

func (u *use) has(who dsl.Who) bool {
	return slices.ContainsFunc(u.levels, func(v level) bool { return v.source != nil && v.source.name.Who == who })
}

// isOwn reports whether the topic lies in a part of the tree that is the client's alone.
func (u *use) isOwn() bool {
	return slices.ContainsFunc(u.levels, func(v level) bool { return v.source != nil && v.source.own })
}

// name returns one such as PublishOwnDevicesTelemetry.
func (u *use) name() string {
	name := u.scope.String()
	if u.isOwn() {
		name += "Own"
	}
	for _, v := range u.levels {
		if v.text == "#" {
			name += "All"
		} else if v.isPlain() && v.text != "$SYS" {
			for _, word := range strings.FieldsFunc(v.text, func(r rune) bool { return r >= 0x80 || isSeparator(byte(r)) }) {
				name += strings.ToUpper(word[:1]) + word[1:]
			}
		}
	}
	return name[:min(len(name), 60)]
}

func isSeparator(b byte) bool {
	return b < 0x80 && !unicode.IsLetter(rune(b)) && !unicode.IsDigit(rune(b))
}

// widerFirst puts a shape before those that it may cover.
func widerFirst(a, b []level) int {
	measure := func(levels []level) (fixed, open, tested int) {
		fixed = limit.Levels
		for i, v := range levels {
			switch {
			case v.text == "#":
				fixed = i
			case v.varies || v.text == "+":
				open++
			case !v.isPlain():
				tested++
			}
		}
		return fixed, open, tested
	}
	aFixed, aOpen, aTested := measure(a)
	bFixed, bOpen, bTested := measure(b)
	return cmp.Or(aFixed-bFixed, bOpen-aOpen, bTested-aTested)
}
