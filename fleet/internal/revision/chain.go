package revision

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
)

// A Step leads from the revision that its Parent names to its own, which need not be the next.
type Step struct {
	Head
	Edits []Edit `json:"edits"`
	// Forgot says that edits of names that came and went have been left out.
	Forgot bool `json:"forgot,omitempty"`
}

// A Chain is all of a revision: a push, and the steps since.
type Chain struct {
	Push   Head
	Object []byte // of the push, or nil if it has not been fetched
	Steps  []Step
}

// Head returns the head of the chain's last revision.
func (c *Chain) Head() Head {
	if len(c.Steps) == 0 {
		return c.Push
	}
	return c.Steps[len(c.Steps)-1].Head
}

// ErrBroken means that a step is not from the revision that a chain ends in.
var ErrBroken = errors.New("it does not follow from the revision before")

// Add appends steps, up to the first that is malformed or does not follow.
func (c *Chain) Add(steps ...Step) error {
	for _, s := range steps {
		if last := c.Head(); s.Parent != last.SHA256 || s.Number <= last.Number || s.Push != c.Push.Ref() {
			return fmt.Errorf("revision %d: %w", s.Number, ErrBroken)
		}
		for _, e := range s.Edits {
			if e.Kind != User && e.Kind != Rule {
				return fmt.Errorf("revision %d: an edit is of the unknown kind %.60q", s.Number, e.Kind)
			}
		}
		s.Inline, s.Summary, s.Summarized, s.Index, s.Descent = nil, Ref{}, 0, Ref{}, Ref{}
		c.Steps = append(c.Steps, s)
	}
	return nil
}

// Since returns the steps after the revision with that digest, if the chain passes through it.
func (c *Chain) Since(sha256 string) ([]Step, bool) {
	for i, s := range slices.Backward(c.Steps) {
		if s.SHA256 == sha256 {
			return c.Steps[i+1:], true
		}
	}
	return c.Steps, c.Push.SHA256 == sha256
}

const (
	// Reach is how many of the last changes a summary keeps apart, and how many of those to rules.
	Reach = 64
	// maxSpare bounds the edits that are kept only for the record.
	maxSpare = 10_000
)

// Squash returns at most one step, with the effect of all.
func Squash(steps []Step) []Step {
	if len(steps) < 2 {
		return steps
	}
	all := Step{Head: steps[len(steps)-1].Head, Edits: NetOf(steps)}
	all.Parent, all.Forgot = steps[0].Parent, slices.ContainsFunc(steps, func(s Step) bool { return s.Forgot })
	// A push that would bring back a name that has gone is asked about, but that must not take room for ever.
	excess := -maxSpare
	for _, e := range all.Edits {
		if e.fleeting() {
			excess++
		}
	}
	all.Forgot = all.Forgot || excess > 0
	all.Edits = slices.DeleteFunc(all.Edits, func(e Edit) bool {
		if e.fleeting() {
			excess--
			return excess >= 0
		}
		return false
	})
	return []Step{all}
}

// Summarize squashes steps, except that the revisions within [Reach] can still be had.
func Summarize(steps []Step) (summary []Step) {
	end, policies, spare := len(steps), 0, 0
	for i := len(steps) - 2; i >= 0; i-- {
		spare += len(steps[i+1].Edits)
		keep := len(steps)-i <= Reach && spare <= maxSpare
		if policies < Reach && steps[i].ChangesRules {
			keep, policies = true, policies+1
		}
		if keep {
			summary, end = append(summary, Squash(steps[i+1:end])...), i+1
		}
	}
	summary = append(summary, Squash(steps[:end])...)
	slices.Reverse(summary)
	return summary
}

// WriteTo writes the chain as a cache holds it: its head, a line feed, the object and the steps.
func (c *Chain) WriteTo(w io.Writer) (int64, error) {
	line, err := c.Head().Marshal()
	if err != nil {
		return 0, err
	}
	n, err := io.Copy(w, io.MultiReader(bytes.NewReader(append(line, '\n')), bytes.NewReader(c.Object)))
	if err != nil || len(c.Steps) == 0 {
		return n, err
	}
	more, err := WriteSteps(w, c.Steps)
	return n + more, err
}

// WriteSteps writes steps as one line, after its digest and a space.
func WriteSteps(w io.Writer, steps []Step) (int64, error) {
	line, err := json.Marshal(steps)
	if err != nil {
		return 0, err
	}
	n, err := fmt.Fprintf(w, "%s %s\n", digest(line), line)
	return int64(n), err
}

// ParseChain reads what [Chain.WriteTo] wrote, and any further steps. It ignores an unfinished
// last line of those. [Decode] verifies the object.
func ParseChain(data []byte) (Chain, error) {
	line, rest, _ := bytes.Cut(data, []byte{'\n'})
	head, err := ParseHead(line)
	if err != nil {
		return Chain{}, err
	}
	c := Chain{Push: head.LastPush()}
	size := min(max(c.Push.Size, 0), int64(len(rest)))
	c.Object = rest[:size:size]
	for line := range bytes.Lines(rest[size:]) {
		line, finished := bytes.CutSuffix(line, []byte{'\n'})
		if !finished {
			break
		}
		sum, text, _ := bytes.Cut(line, []byte{' '})
		if string(sum) != digest(text) {
			return Chain{}, fmt.Errorf("the change after revision %d is corrupt", c.Head().Number)
		}
		var steps []Step
		if err := decodeJSON(text, &steps); err != nil {
			return Chain{}, err
		}
		if err := c.Add(steps...); err != nil {
			return Chain{}, err
		}
	}
	if c.Head().Number < head.Number {
		return Chain{}, fmt.Errorf("it is cut short before revision %d", head.Number)
	}
	return c, nil
}
