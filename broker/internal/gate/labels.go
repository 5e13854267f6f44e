package gate

import (
	"errors"
	"slices"
	"sync/atomic"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/files/textfile"
	"github.com/topicacl/topicacl/internal/labels"
	"github.com/topicacl/topicacl/internal/program"
)

// labelSources keeps out of a policy file the denials that would never apply for want of a tag,
// a group or an attribute. A fleet's revisions are checked when they are pushed.
type labelSources struct {
	users   string // the path, or ""
	claims  func() bool
	missing atomic.Pointer[labels.Missing] // of the last load
}

func (s *labelSources) check(load program.Load) (labels.Missing, error) {
	missing, err := labels.Check(load)
	if s.claims == nil || !s.claims() {
		err = errors.Join(err, missing.Unless(nil))
	}
	return missing, err
}

// before returns a vet that checks a load and then asks next, which may be nil.
func (s *labelSources) before(next program.Vet) program.Vet {
	return func(load program.Load) (func(), error) {
		missing, err := s.check(load)
		done := func() {}
		if err == nil && next != nil {
			done, err = next(load)
		}
		if err != nil {
			return nil, err
		}
		// While the engine changes, what either policy needs is needed.
		both := slices.Concat(missing, s.needed())
		s.missing.Store(&both)
		return func() {
			s.missing.Store(&missing)
			done()
		}, nil
	}
}

func (s *labelSources) needed() labels.Missing {
	if m := s.missing.Load(); m != nil {
		return *m
	}
	return nil
}

// checkRule refuses a rule with which the files would no longer load.
func (s *labelSources) checkRule(rule *dsl.Rule, text string) (err error) {
	if !labels.Needed(rule) {
		return nil
	}
	load := program.Load{Policies: []decide.File{{Name: "rule", Data: []byte(text)}}}
	if s.users != "" {
		load.Users = &decide.File{Name: s.users}
		if load.Users.Data, err = textfile.Read(s.users); err != nil {
			return err
		}
	}
	_, err = s.check(load)
	return err
}

// Unsourced is for a broker with [Config.Claims]. It returns an error that names a rule if a
// denial needs a tag, a group or an attribute that neither a users file nor given supplies.
func (g *Gate) Unsourced(given func(labels.Label) bool) error { return g.labels.needed().Unless(given) }
