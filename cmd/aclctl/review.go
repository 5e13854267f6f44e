package main

// What who, access and report share.

import (
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/topicacl/topicacl/internal/analysis"
	"github.com/topicacl/topicacl/internal/analysis/casefile"
	"github.com/topicacl/topicacl/internal/analysis/logic"
	"github.com/topicacl/topicacl/internal/analysis/review"
	"github.com/topicacl/topicacl/internal/files/textfile"
)

// reviewFlags are those of check. An id or an address that is left out is any.
type reviewFlags struct {
	policy   policyFlags
	asked    requestFlags
	progress *progress // from the call of review on
}

func (f *reviewFlags) register(cmd *cobra.Command, without ...string) {
	f.policy.register(cmd)
	var all cobra.Command
	f.asked.register(&all)
	all.Flag("client-id").Usage = "the client's `id`; any if left out"
	all.Flag("address").Usage = "the client's `IP` address; any if left out"
	for _, name := range []string{"user", "client-id", "tag", "group", "attribute", "address", "retain"} {
		if !slices.Contains(without, name) {
			cmd.Flags().AddFlag(all.Flag(name))
		}
	}
}

func (f *reviewFlags) review(cmd *cobra.Command) (*review.Review, error) {
	given, err := f.asked.client(cmd)
	if err != nil {
		return nil, err
	}
	p, err := f.policy.load(cmd)
	if err != nil {
		return nil, err
	}
	f.progress = showProgress(cmd)
	opts := review.Options{Given: given, Progress: f.progress.tell}
	if f.asked.clientID.set {
		opts.Fixed |= logic.ID
	}
	if f.asked.address.set {
		opts.Fixed |= logic.Address
	}
	return review.New(p, opts), nil
}

// A reviewResult says whether anything is allowed.
type reviewResult string

const (
	someAccess reviewResult = "some"
	noAccess   reviewResult = "none"
)

func resultOf(some bool, doubts []review.Doubt) reviewResult {
	switch {
	case len(doubts) > 0:
		return unknown
	case some:
		return someAccess
	}
	return noAccess
}

func (r reviewResult) outcome() error {
	return map[reviewResult]error{noAccess: errFinding, unknown: errReported}[r]
}

type reviewDoubt struct {
	Kind   review.Kind `json:"kind"`
	User   string      `json:"user,omitempty"`
	Rule   *ruleRef    `json:"rule,omitempty"`
	Reason string      `json:"reason"`
}

func newReviewDoubts(doubts []review.Doubt) []reviewDoubt {
	out := make([]reviewDoubt, len(doubts))
	for i, d := range doubts {
		out[i] = reviewDoubt{d.Kind, d.User, optionalRef(d.Rule), d.Why.Reason()}
	}
	return out
}

func (d reviewDoubt) describe() string {
	about := userWord(d.User)
	if d.Kind == review.Supplied {
		about = "clients with more from a broker"
	} else if d.Kind == review.Unlisted && d.User == "" {
		about = "other users"
	}
	if d.Rule != nil {
		about += ", by " + d.Rule.describe()
	}
	return about + ": " + doubt{Reason: d.Reason}.because()
}

func printReviewEnd(w io.Writer, doubts []reviewDoubt, notes []string) {
	if len(doubts) > 0 {
		fmt.Fprintln(w, "\nCannot tell, so there may be more:")
		printFirst(w, "  ", doubts, reviewDoubt.describe)
	}
	if len(notes) > 0 {
		fmt.Fprintf(w, "\nnote: %s\n", strings.Join(notes, "\nnote: "))
	}
}

func optionalRef(r *analysis.Rule) *ruleRef {
	if r == nil {
		return nil
	}
	ref := refTo(r)
	return &ref
}

// describe takes nil for the default.
func (r *ruleRef) describe() string {
	if r == nil {
		return "no rule allows it"
	}
	return textfile.Printable(fmt.Sprintf("%s (%s)", r.Rule, r.position()))
}

func nameOrDefault(r *ruleRef) string {
	if r == nil {
		return "no rule"
	}
	return textfile.Printable(r.Rule)
}

// userWord returns a name that is safe to print, and that no other name looks like.
func userWord(name string) string {
	if name == "" {
		return "(anonymous)"
	} else if strings.HasPrefix(name, "(") {
		return strconv.Quote(name)
	}
	return casefile.Word(name)
}

// describeNeeds returns "", or " with" and the fields of a test case.
func describeNeeds(n review.Needs) string {
	fields := casefile.Format(n.Request())
	if fields == "" {
		return ""
	}
	return " with" + fields
}
