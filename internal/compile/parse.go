package compile

import (
	"errors"
	"fmt"
	"slices"
	"sort"

	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/engine/guard"
	"github.com/topicacl/topicacl/internal/engine/radix"
	"github.com/topicacl/topicacl/internal/files/located"
	"github.com/topicacl/topicacl/internal/limit"
)

// Options says how rules are read.
type Options struct {
	// OppositeElse reads a missing ELSE as the opposite of the rule's last verdict.
	OppositeElse bool
}

// Parse reads the rules of all the sources. On any error it returns no rules and a
// [dsl.ErrorList].
func Parse(opts Options, sources ...*dsl.Source) (rules *Rules, warnings []*dsl.Error, err error) {
	return parse(opts, sources, func(i int, each func(*dsl.Rule) bool) ([]*dsl.Error, error) { return sources[i].Scan(each) })
}

// Lower is [Parse] for files that package dsl has parsed.
func Lower(opts Options, files ...*dsl.File) (rules *Rules, warnings []*dsl.Error, err error) {
	sources := make([]*dsl.Source, len(files))
	for i, f := range files {
		sources[i] = f.Source
	}
	return parse(opts, sources, func(i int, each func(*dsl.Rule) bool) ([]*dsl.Error, error) {
		slices.Values(files[i].Rules)(each)
		return files[i].Warnings, nil
	})
}

// A scanner is [dsl.Source.Scan] for the source at an index.
type scanner func(i int, each func(*dsl.Rule) bool) (warnings []*dsl.Error, err error)

func parse(opts Options, sources []*dsl.Source, scan scanner) (rules *Rules, warnings []*dsl.Error, err error) {
	p := parser{lowerer: lowerer{Rules: sizedFor(sources), opts: opts, compiled: map[string]expression{}}, sources: sources}
	for i, src := range sources {
		if p.full || len(p.errs) >= limit.Errors {
			break
		}
		p.firsts = append(p.firsts, len(p.rules))
		w, err := scan(i, func(r *dsl.Rule) bool { return p.add(src, r) })
		warnings = append(warnings, w...)
		if list := dsl.ErrorList(nil); errors.As(err, &list) {
			p.errs = append(p.errs, list...)
		} else if err != nil {
			return nil, nil, err
		}
	}
	if !p.full {
		p.sortByName()
	}
	if len(p.errs) > 0 {
		return nil, nil, p.sortedErrors()
	}
	p.trim()
	return p.Rules, warnings[:min(len(warnings), limit.Errors)], nil
}

// sizedFor returns empty rules with the room that typical sources need, and for
// as much text as they could hold. Room that is never written to costs no memory,
// while growing a large slice leaves several times its size to the collector.
func sizedFor(sources []*dsl.Source) *Rules {
	size := 0
	for _, src := range sources {
		size = min(size+len(src.Text()), limit.SourceBytes)
	}
	const bytesPerRule = 140
	n := min(size/bytesPerRule, limit.Rules)
	return &Rules{rules: make([]rule, 0, n), steps: make([]guard.Step, 0, n), text: make([]byte, 0, size)}
}

type parser struct {
	lowerer
	sources []*dsl.Source
	firsts  []int     // the index of each source's first rule
	namePos []dsl.Pos // by rule
	errs    dsl.ErrorList
	full    bool // a limit on the whole policy was passed
}

func (p *parser) add(src *dsl.Source, r *dsl.Rule) bool {
	// Append would grow the steps by a quarter at a time, and leave four times
	// their size to the collector.
	const leastBytesPerStep = len("USER HAS a")
	if most := min(int(r.End-r.Pos)/leastBytesPerStep, limit.RuleTests); cap(p.steps)-len(p.steps) < most {
		p.steps = append(make([]guard.Step, 0, 2*cap(p.steps)+most), p.steps...)
	}
	if err := p.lower(r); err != nil {
		p.errs, p.full = append(p.errs, located.Error(src, r.NamePos, err.Error())), true
		return false
	}
	p.namePos = append(p.namePos, r.NamePos)
	return true
}

// byteOrder is the plain order of strings, which hold no NUL.
var byteOrder = func() (order radix.Alphabet) {
	for b := range order {
		order[b] = uint8(b)
	}
	return order
}()

// sortByName also reports the names that are used twice.
func (p *parser) sortByName() {
	name := func(i uint32) string { return p.name(&p.rules[i]) }
	order := radix.Order(len(p.rules), name, &byteOrder)
	sorted := make([]rule, len(order))
	for i, it := range order {
		sorted[i] = p.rules[it.Index]
		if i == 0 || len(p.errs) >= limit.Errors {
			continue
		}
		// Order leaves equal texts with equal keys, which spares most comparisons.
		if before := order[i-1]; before.Key == it.Key && name(before.Index) == name(it.Index) {
			first, again := p.sourceOf(before.Index), p.sourceOf(it.Index)
			msg := fmt.Sprintf("rule %s is already defined at %s", name(it.Index), first.Position(p.namePos[before.Index]))
			p.errs = append(p.errs, located.Error(again, p.namePos[it.Index], msg))
		}
	}
	p.rules = sorted
}

func (p *parser) sourceOf(rule uint32) *dsl.Source {
	return p.sources[sort.SearchInts(p.firsts, int(rule)+1)-1]
}

func (p *parser) sortedErrors() dsl.ErrorList {
	place := func(e *dsl.Error) []int {
		file := slices.IndexFunc(p.sources, func(s *dsl.Source) bool { return s.Name() == e.File })
		return []int{file, e.Cell, e.Line, e.Column}
	}
	slices.SortStableFunc(p.errs, func(a, b *dsl.Error) int { return slices.Compare(place(a), place(b)) })
	return p.errs[:min(len(p.errs), limit.Errors)]
}
