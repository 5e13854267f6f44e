package report

// The JSON that review.js reads. It is no interface, and may change with the script.

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/analysis"
	"github.com/topicacl/topicacl/internal/analysis/casefile"
	"github.com/topicacl/topicacl/internal/analysis/logic"
	"github.com/topicacl/topicacl/internal/analysis/review"
	"github.com/topicacl/topicacl/internal/files/textfile"
)

type page struct {
	Facts     [][2]string `json:"facts"`
	Rows      []row       `json:"rows"`
	Cells     []cell      `json:"cells"`
	Bases     []column    `json:"bases"`
	Users     []client    `json:"users,omitempty"`
	Anonymous client      `json:"anonymous"`
	Given     client      `json:"given"`
	Stranger  string      `json:"stranger"` // a name that nothing mentions
	Groups    []group     `json:"groups,omitempty"`
	Rules     []rule      `json:"rules"` // from index 1 on, by priority and name
	Refusing  []refusal   `json:"refusing,omitempty"`
	Findings  []finding   `json:"findings,omitempty"`
	// MoreFindings counts those that are left out.
	MoreFindings int      `json:"moreFindings"`
	Gaps         []string `json:"gaps,omitempty"`
	Notes        []string `json:"notes,omitempty"`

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
	Users    []string          `json:"users,omitempty"`
	Base     int               `json:"base,omitempty"`
	Runs     []uint32          `json:"runs,omitempty"`
	Examples map[int][3]string `json:"examples,omitempty"` // a user or "", its client's fields, and a topic
	Needs    string            `json:"needs,omitempty"`
}

// A client is a user, or what all clients are given.
type client struct {
	Name       string            `json:"name"`
	Tags       []string          `json:"tags,omitempty"`
	Groups     []string          `json:"groups,omitempty"`
	Attributes map[string]string `json:"attributes,omitempty"`
	Traits     string            `json:"traits,omitempty"` // those three, to be shown
	ID         *string           `json:"id,omitempty"`
	Address    *address          `json:"address,omitempty"`
}

type rule struct {
	Name      string   `json:"name"`
	Place     string   `json:"place"`
	Source    string   `json:"source"`
	Scope     string   `json:"scope"`
	Priority  int32    `json:"priority"`
	Pattern   string   `json:"pattern,omitempty"`
	Branches  []branch `json:"branches,omitempty"`
	Otherwise *bool    `json:"otherwise,omitempty"` // whether it allows, if it has a verdict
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

func newPage(rep Report, r *review.Review, limits Limits) (*page, error) {
	m, err := r.Matrix(limits.Limits)
	if err != nil {
		return nil, err
	}
	p := &page{Rules: []rule{{}}, Notes: r.GeneralNotes(), Stranger: r.Stranger(), limits: limits, indexes: map[*analysis.Rule]int{}}
	for _, rule := range slices.SortedFunc(slices.Values(r.Policy().Rules), func(a, b *analysis.Rule) int {
		return cmp.Or(cmp.Compare(a.Priority, b.Priority), cmp.Compare(a.Name, b.Name))
	}) {
		p.indexes[rule], p.Rules = len(p.Rules), append(p.Rules, p.newRule(rule))
	}
	p.addClients(r)
	for _, f := range rep.Facts {
		p.Facts = append(p.Facts, [2]string{f.Name, textfile.Printable(f.Value)})
	}
	for _, from := range m.Rows {
		p.Rows = append(p.Rows, newRow(from))
	}
	for _, c := range m.Cells {
		p.Cells = append(p.Cells, cell{p.share(c.Usual), p.share(c.Other), c.Doubt.Reason(), c.Absent})
	}
	p.Bases = newColumns(m.Bases)
	for _, g := range m.Groups {
		p.Groups = append(p.Groups, group{g.Kind, newColumns(g.Columns)})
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
	var findings []Finding
	if rep.Findings != nil {
		findings = rep.Findings()
	}
	for _, f := range findings[:min(len(findings), limits.Findings)] {
		p.Findings = append(p.Findings, finding{textfile.Printable(f.Place), f.Check, textfile.Printable(f.Message), p.indexes[r.Policy().Rule(f.Rule)], f.Note})
	}
	p.MoreFindings = len(findings) - len(p.Findings)
	p.addGaps(m)
	return p, nil
}

func (p *page) addClients(r *review.Review) {
	given := r.Given.Identity()
	p.Given = client{Tags: given.Tags, Groups: given.Groups, Attributes: given.Attributes}
	if r.Fixed&logic.ID != 0 {
		p.Given.ID = &given.ClientID
	}
	if r.Fixed&logic.Address != 0 {
		fixed := addressOf(numberOf(given.Address.Unmap()))
		p.Given.Address = &fixed
	}
	for _, name := range r.Names() {
		u, listed := r.Users[name]
		c := client{Name: name, Tags: u.Tags, Groups: u.Groups, Attributes: u.Attributes, Traits: "(not in the users file)"}
		if listed {
			c.Traits = fields(review.Needs{Tags: u.Tags, Groups: u.Groups, Attributes: u.Attributes})
		}
		if name == "" {
			p.Anonymous = c
		} else {
			p.Users = append(p.Users, c)
		}
	}
}

func (p *page) addGaps(m *review.Matrix) {
	if n := len(m.UsersLeftOut); n > 0 {
		p.Gaps = append(p.Gaps, fmt.Sprintf("Users left out of the table and the overview at the limits on work and size: %d, from %s on. Ask aclctl access about each.",
			n, casefile.Word(m.UsersLeftOut[0])))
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
		if r.Levels = append(r.Levels, level.Text); level.Own() {
			r.Own = append(r.Own, i)
		}
	}
	return r
}

func (p *page) refusal(r *analysis.Rule) refusal {
	out := refusal{Rule: p.indexes[r], Retained: r.Scope == dsl.PublishRetained}
	if r.Topic != "" {
		out.Levels = strings.Split(r.Topic, "/")
	}
	return out
}

func (p *page) share(s review.Share) share {
	return share{int(s.Coverage), p.indexes[s.Allow], p.indexes[s.Deny]}
}

func newColumns(all []review.Column) []column {
	columns := make([]column, len(all))
	for i, from := range all {
		columns[i] = column{from.Users, from.Base, from.Runs, map[int][3]string{}, fields(from.Needs)}
		for slot, e := range from.Examples {
			columns[i].Examples[slot] = [3]string{e.User, fields(e.Needs), e.Topic}
		}
	}
	return columns
}

func (p *page) newRule(r *analysis.Rule) rule {
	source := r.String()
	if len(source) > p.limits.Source {
		source = fmt.Sprintf("%s\n... and %d more bytes", strings.ToValidUTF8(source[:p.limits.Source], ""), len(source)-p.limits.Source)
	}
	lines := strings.Split(strings.TrimSuffix(source, "\n"), "\n")
	for i, line := range lines {
		lines[i] = textfile.Printable(line)
	}
	out := rule{
		Name: textfile.Printable(r.Name), Place: textfile.Printable(r.Position().String()), Source: strings.Join(lines, "\n"),
		Scope: r.EffectiveScope().String(), Priority: r.Priority, Pattern: r.Topic,
	}
	if allows := r.Otherwise == dsl.Allow; r.Otherwise != dsl.NoVerdict {
		out.Otherwise = &allows
	}
	for _, b := range r.Branches {
		out.Branches = append(out.Branches, branch{newCond(b.If), b.Then == dsl.Allow})
	}
	return out
}

// fields returns what a client has, as in a test case.
func fields(n review.Needs) string { return strings.TrimPrefix(casefile.Format(n.Request()), " ") }
