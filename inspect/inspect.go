// Package inspect gives a Go program the tools of aclctl: it explains, lints, compares and proves
// policies, in a live engine or in files. docs/program.md takes a program through them.
//
// A program that imports only decide or gate links none of this.
package inspect

import (
	"errors"
	"maps"
	"slices"
	"sync"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/analysis"
	"github.com/topicacl/topicacl/internal/analysis/casefile"
	"github.com/topicacl/topicacl/internal/analysis/explain"
	"github.com/topicacl/topicacl/internal/program/request"
)

// A Policy is rules and users as they were at one moment. It is safe for concurrent use.
type Policy struct {
	loaded *analysis.Policy

	explaining sync.Mutex
	explainer  *explain.Explainer // made on first use
}

// Engine returns what an engine holds now, in about the time of a few loads. Keep the result until
// [decide.Engine.Changes] grows. Places are in the files of [decide.Engine.Export].
func Engine(e *decide.Engine) (*Policy, error) { return newPolicy(analysis.Of(e)) }

// Files names what a policy is loaded from.
type Files struct {
	Policies    []string // one or more .lot files or .lotnb notebooks
	Users       string   // or "" for none
	MissingElse decide.MissingElse
}

// Load returns the policy in the files, or the errors that an engine would find in them.
func (f Files) Load() (*Policy, error) {
	policies, err := analysis.Read(f.Policies...)
	files := analysis.Files{Policies: policies, MissingElse: f.MissingElse}
	if f.Users != "" {
		users, usersErr := analysis.Read(f.Users)
		files.Users, err = &users[0], errors.Join(err, usersErr)
	}
	if err != nil {
		return nil, err
	}
	return newPolicy(files.Load())
}

func newPolicy(loaded *analysis.Policy, err error) (*Policy, error) {
	if err != nil {
		return nil, err
	}
	return &Policy{loaded: loaded}, nil
}

// A Request is one question about one client.
type Request struct {
	Client decide.Identity
	Op     string // "publish", "receive", "subscribe", or a scope without topics, such as "Connect"
	Topic  string // or the filter
	Retain bool   // only with "publish"
}

// String returns the request as a line of test cases has it, without the verdict.
func (r Request) String() string { return casefile.Format(r.internal()) }

func (r Request) internal() request.Request {
	return request.Request{Op: r.Op, Topic: r.Topic, Retain: r.Retain}.By(r.Client)
}

// requestOf copies the traits, which may be those of the policy's users.
func requestOf(req request.Request) Request {
	id := req.Identity()
	id.Tags, id.Groups, id.Attributes = slices.Clone(id.Tags), slices.Clone(id.Groups), maps.Clone(id.Attributes)
	return Request{id, req.Op, req.Topic, req.Retain}
}

// A Rule names a rule and says where it stands. The zero value is no rule.
type Rule struct {
	Name  string
	Place dsl.Position
}

func ruleOf(r *analysis.Rule) Rule {
	if r == nil {
		return Rule{}
	}
	return Rule{r.Name, r.Position()}
}
