// Package coreflux turns the rule files of a Coreflux broker into one policy that means
// the same to topicacl. The language is the same, but that broker adds rules of its own,
// supplies a missing ELSE, and never consults some rules. Where the meaning cannot be
// kept, the policy allows less, and a warning says so.
//
// All that it knows of Coreflux is from the vendor's documentation.
package coreflux

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/topicacl/topicacl/cmd/aclctl/internal/imported"
	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/analysis"
	"github.com/topicacl/topicacl/internal/files/located"
	"github.com/topicacl/topicacl/internal/limit"
)

// Options describe the broker that the files ran on.
type Options struct {
	// Before214 is for a broker older than 2.14. There an IF without ELSE falls through,
	// and no priority or scope is reserved.
	Before214 bool
}

// A rule is a rule of the files, and what the import has to say about it.
type rule struct {
	*analysis.Rule
	leftOut  bool
	warnings []imported.Warning
}

type importer struct {
	Options
	imported.Report
	errs dsl.ErrorList

	files   []*file
	byName  map[string]*rule // the first of each name
	kept    []*rule
	matcher analysis.Matcher // of those
	added   []addition

	out     strings.Builder
	written []*dsl.Rule // that out must parse to
}

// Import translates the files, which are the whole of one broker's rules. Faults in them
// come as a [dsl.ErrorList].
func Import(files []decide.File, opts Options) (*imported.Report, error) {
	im := importer{Options: opts, byName: map[string]*rule{}}
	for _, f := range files {
		im.read(f)
	}
	if im.errs == nil {
		im.compare()
	}
	switch {
	case im.errs != nil:
		return nil, im.errs[:min(len(im.errs), limit.Errors)]
	case len(im.kept) == 0:
		return nil, errors.New("the files have no rule that Coreflux would consult, so the policy would allow everything")
	}
	im.addAllows()
	im.write()
	return &im.Report, im.finish()
}

func (im *importer) read(given decide.File) {
	f, err := readFile(given, im.Options)
	if err != nil {
		im.errs = append(im.errs, explainFaults(given.Name, err)...)
		return
	}
	im.files = append(im.files, f)
	for _, r := range f.rules {
		if r.leftOut = !im.admits(r); !r.leftOut {
			im.kept = append(im.kept, r)
		}
		if im.byName[r.Name] == nil {
			im.byName[r.Name] = r
		}
	}
}

// explainFaults adds what to do about a rule that needs the broker's state. Deleting it
// is the obvious cure, and opens its topics.
func explainFaults(name string, err error) dsl.ErrorList {
	var faults dsl.ErrorList
	if !errors.As(err, &faults) {
		return dsl.ErrorList{{Position: dsl.Position{File: name}, Msg: err.Error()}}
	}
	for _, fault := range faults {
		if strings.HasSuffix(fault.Msg, "state that only the broker has") {
			fault.Msg += "; test a tag or a group instead, or deny outright: without the rule, a built-in one may allow everyone"
		}
	}
	return faults
}

func (im *importer) failf(r *rule, format string, args ...any) {
	if len(im.errs) < limit.Errors {
		im.errs = append(im.errs, located.Error(r.Source, r.NamePos, fmt.Sprintf(format, args...)))
	}
}

func (r *rule) warnf(at dsl.Pos, format string, args ...any) {
	r.warn(imported.Note, at, fmt.Sprintf(format, args...))
}

func (r *rule) warn(kind imported.Kind, at dsl.Pos, msg string) {
	r.warnings = append(r.warnings, imported.Warning{Kind: kind, At: located.Error(r.Source, at, msg)})
}

// finish lays the text out, and checks that it loads with just the rules that were meant.
// It is put together from pieces of other files, and a slip could hide a deny in a comment.
func (im *importer) finish() (err error) {
	if im.Policy, err = dsl.Format(imported.Name, []byte(im.out.String())); err != nil {
		return err
	}
	p, err := analysis.Load(decide.Abstain, decide.File{Name: imported.Name, Data: im.Policy})
	if err != nil {
		return err
	}
	if !slices.EqualFunc(p.Rules, im.written, func(got *analysis.Rule, meant *dsl.Rule) bool { return got.String() == meant.String() }) {
		return errors.New("joining the files would change their rules")
	}
	return nil
}
