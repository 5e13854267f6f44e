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

	// Match, if not nil, indexes bare patterns for [Options.Match]. It is not timed.
	Match func(patterns []string) (Matcher, error)
}

// A Build makes a new index of a policy. Its time is the load time.
type Build func() (Index, error)

// An Index is a loaded policy.
type Index interface {
	// Bind makes clients and converts requests. It is not timed.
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

// An UnsupportedError is the error with which Prepare or Bind declines. It gives the
// reason, which the report prints in place of a figure.
type UnsupportedError string

func (u UnsupportedError) Error() string { return string(u) }

// The names of this package's contenders, and of the peer in the targets.
const (
	EngineName    = "topicacl"
	ReferenceName = "linear"
	FloorName     = "map"
	RivalName     = "gsl"
)
