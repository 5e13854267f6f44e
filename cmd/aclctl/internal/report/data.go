package report

// The JSON that review.js reads. It is no interface, and may change with the script.

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/analysis"
	"github.com/topicacl/topicacl/internal/analysis/casefile"
	"github.com/topicacl/topicacl/internal/analysis/review"
	"github.com/topicacl/topicacl/internal/files/textfile"
)

type page struct {
	Facts    [][2]string `json:"facts"`
	Rows     []row       `json:"rows"`
	Cells    []cell      `json:"cells"`
	Base     column      `json:"base"`
	Groups   []group     `json:"groups,omitempty"`
	Rules    []rule      `json:"rules"` // from index 1 on
	Refusing []refusal   `json:"refusing,omitempty"`
	Findings []finding   `json:"findings,omitempty"`
	// MoreFindings counts those that are left out.
	MoreFindings int      `json:"moreFindings"`
	LeftOut      []string `json:"leftOut,omitempty"`
	Gaps         []string `json:"gaps,omitempty"`
	Notes        []string `json:"notes,omitempty"`

	review  *review.Review
	limits  Limits
	indexes map[*analysis.Rule]int
}

type row struct {
	Depth      int      `json:"depth,omitempty"`
	Levels     []string `json:"levels,omitempty"`
	Own        []int    `json:"own,omitempty"` // indexes of levels
	Scope      string   `json:"scope,omitempty"`
	OtherRoots bool     `json:"otherRoots,omitempty"`
}

type cell struct {
	Usual  share  `json:"usual"`
	Other  share  `json:"other"`
	Doubt  string `json:"doubt,omitempty"`
	Absent bool   `json:"absent,omitempty"`
}

// A share is a coverage from 0 for none to 2 for full, the rule that allows and the one that denies.
type share [3]int

type group struct {
	Kind    review.Kind `json:"kind"`
	Columns []column    `json:"columns"`
}

type column struct {
	Users    [][2]string       `json:"users,omitempty"` // each name, and its traits
	Runs     []uint32          `json:"runs"`
	Examples map[int][2]string `json:"examples,omitempty"` // a client's fields, and a topic
	Needs    string            `json:"needs,omitempty"`
}

type rule struct {
	Name   string `json:"name"`
	Place  string `json:"place"`
	Source string `json:"source"`
}

// A refusal is a rule that can only refuse, which the cells do not apply.
type refusal struct {
	Rule     int      `json:"rule"`
	Retained bool     `json:"retained"`         // or else it judges filters
	Levels   []string `json:"levels,omitempty"` // of its pattern, if it has one
}

type finding struct {
	Place   string `json:"place"`
	Check   string `json:"check"`
	Message string `json:"message"`
	Rule    int    `json:"rule"`
	Note    bool   `json:"note"`
}

func newPage(rep Report, r *review.Review, limits Limits) *page {
	m := r.Matrix(limits.Limits)
	p := &page{Rules: []rule{{}}, Notes: r.GeneralNotes(), review: r, limits: limits, indexes: map[*analysis.Rule]int{nil: 0}}
	for _, f := range rep.Facts {
		p.Facts = append(p.Facts, [2]string{f.Name, textfile.Printable(f.Value)})
	}
	for _, from := range m.Rows {
		p.Rows = append(p.Rows, newRow(from))
	}
	for _, c := range m.Cells {
		p.Cells = append(p.Cells, cell{p.share(c.Usual), p.share(c.Other), c.Doubt.Reason(), c.Absent})
	}
	p.Base = p.column(m.Base)
	for _, g := range m.Groups {
		columns := make([]column, len(g.Columns))
		for i, c := range g.Columns {
			columns[i] = p.column(c)
		}
		p.Groups = append(p.Groups, group{g.Kind, columns})
	}
	refusing := 0
	for _, rule := range r.Policy().Rules {
		if analysis.Refuses(rule.Scope) {
			if refusing++; refusing <= limits.Findings {
				p.Refusing = append(p.Refusing, p.refusal(rule))
			}
		}
	}
	if more := refusing - len(p.Refusing); more > 0 {
		p.Notes = append(p.Notes, fmt.Sprintf("Rules that can only refuse are listed up to %d, which leaves out %d.", limits.Findings, more))
	}
	for _, f := range rep.Findings[:min(len(rep.Findings), limits.Findings)] {
		p.Findings = append(p.Findings, finding{textfile.Printable(f.Place), f.Check, textfile.Printable(f.Message), p.rule(r.Policy().Rule(f.Rule)), f.Note})
	}
	p.MoreFindings = len(rep.Findings) - len(p.Findings)
	p.addGaps(m)
	return p
}

func (p *page) addGaps(m *review.Matrix) {
	for _, name := range m.UsersLeftOut[:min(len(m.UsersLeftOut), p.limits.Names)] {
		p.LeftOut = append(p.LeftOut, show(name))
	}
	if n := len(m.UsersLeftOut); n > 0 {
		p.Gaps = append(p.Gaps, fmt.Sprintf("Users left out at the limits on work and size: %d, from %s on. Ask aclctl access about each.", n, show(m.UsersLeftOut[0])))
	}
	if m.RowsLeftOut > 0 {
		p.Gaps = append(p.Gaps, fmt.Sprintf("Rows left out at the limit of %d: the deepest %d. Their topics still count in the rows above them. Ask aclctl who about each.", len(m.Rows), m.RowsLeftOut))
	}
	if m.Doubts > 0 {
		p.Gaps = append(p.Gaps, fmt.Sprintf(`Cells that could not be settled: %d. They are marked "?", and may allow more than they show.`, m.Doubts))
	}
}

func newRow(from review.Row) row {
	r := row{Depth: from.Depth, OtherRoots: from.OtherRoots}
	if from.Levels == nil {
		r.Scope = from.Scope.String()
	}
	for i, level := range from.Levels {
		if r.Levels = append(r.Levels, show(level.Text)); level.Own() {
			r.Own = append(r.Own, i)
		} else if strings.Contains(level.Text, "{") { // which would look like an own level
			r.Levels[i] = strconv.Quote(level.Text)
		}
	}
	return r
}

func (p *page) refusal(r *analysis.Rule) refusal {
	out := refusal{Rule: p.rule(r), Retained: r.Scope == dsl.PublishRetained}
	if r.Topic != "" {
		for _, level := range strings.Split(r.Topic, "/") {
			out.Levels = append(out.Levels, show(level))
		}
	}
	return out
}

func (p *page) share(s review.Share) share {
	return share{int(s.Coverage), p.rule(s.Allow), p.rule(s.Deny)}
}

func (p *page) column(from review.Column) column {
	c := column{Runs: from.Runs, Examples: map[int][2]string{}, Needs: fields("", from.Needs)}
	for _, name := range from.Users {
		u, listed := p.review.Users[name]
		traits := fields("", review.Needs{Tags: u.Tags, Groups: u.Groups, Attributes: u.Attributes})
		if !listed {
			traits = "(not in the users file)"
		}
		c.Users = append(c.Users, [2]string{show(name), traits})
	}
	for slot, e := range from.Examples {
		c.Examples[slot] = [2]string{fields(e.User, e.Needs), show(e.Topic)}
	}
	return c
}

// rule returns the index of a rule, or 0 for nil.
func (p *page) rule(r *analysis.Rule) int {
	if _, ok := p.indexes[r]; !ok {
		source := r.String()
		if len(source) > p.limits.Source {
			source = fmt.Sprintf("%s\n... and %d more bytes", strings.ToValidUTF8(source[:p.limits.Source], ""), len(source)-p.limits.Source)
		}
		lines := strings.Split(strings.TrimSuffix(source, "\n"), "\n")
		for i, line := range lines {
			lines[i] = textfile.Printable(line)
		}
		p.indexes[r] = len(p.Rules)
		p.Rules = append(p.Rules, rule{textfile.Printable(r.Name), textfile.Printable(r.Position().String()), strings.Join(lines, "\n")})
	}
	return p.indexes[r]
}

// fields returns what a client has, as in a test case.
func fields(user string, n review.Needs) string {
	req := n.Request()
	req.User = user
	return strings.TrimPrefix(casefile.Format(req), " ")
}

// show returns text as it is, or in quotes if a browser would hide or act on some of it.
func show(text string) string {
	if textfile.Printable(text) != text || strings.HasPrefix(text, `"`) || strings.TrimSpace(text) != text {
		return strconv.Quote(text)
	}
	return text
}
