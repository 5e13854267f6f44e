// Package measure checks contenders against the reference and times them.
package measure

import (
	"time"

	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/fuzz"
	"github.com/topicacl/topicacl/internal/workload"
)

// A Contender is one way to answer a workload's requests.
type Contender struct {
	Name string

	// Prepare converts the rules to the contender's own terms. It is not timed.
	Prepare func(w *workload.Workload, rules []*dsl.Rule) (Build, error)

	// Budget, if not zero, bounds the first pass over a ring. The contender is
	// then timed on the part of the ring that it got through.
	Budget time.Duration

	// Unchecked marks a yardstick that makes no decisions.
	Unchecked bool

	// Spell, if not nil, rewrites each topic that Bind is given. It must leave a stamp as it is.
	Spell func(topic string) string

	// TopicsOnly says that it can tell only who may publish or receive a topic.
	TopicsOnly bool
}

// A Build makes a new index of a policy. Its time is the load time.
type Build func() (Index, error)

// An Index is a loaded policy.
type Index interface {
	// Bind makes clients and converts requests. It is called once, and not timed. The loop
	// must read the ring's own strings, and keep none, since their stamps change between calls.
	Bind(ring workload.Ring, want []fuzz.Answer) (Loop, error)
}

// A Loop decides requests lo to hi-1 of a ring and returns how many it allowed.
// Each contender has its own, so that no indirect call is charged to a request.
// It must be safe for concurrent use.
type Loop func(lo, hi int) (allowed int)

// An Editor is an index that takes single changes. Load time, memory and the
// time of a put are measured for editors.
type Editor interface {
	Put() error    // adds the workload's extra rule
	Remove() error // takes it out again
}

// A Live index takes changes while its loops run. None of them may alter a verdict.
type Live interface {
	Reload() error         // replaces the policy for every client
	ChangeUser(client int) // gives one of the workload's clients other tags
}

// An UnsupportedError is the error with which Prepare or Bind declines. It gives the
// reason, which the report prints in place of a figure.
type UnsupportedError string

func (u UnsupportedError) Error() string { return string(u) }

// The names of this package's contenders.
const (
	EngineName    = "topicacl"
	ReferenceName = "linear"
	FloorName     = "map"
)
