package review

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/internal/analysis/analysistest"
	"github.com/topicacl/topicacl/internal/analysis/logic"
	"github.com/topicacl/topicacl/internal/files/usersfile"
	"github.com/topicacl/topicacl/internal/gen"
	"github.com/topicacl/topicacl/internal/program/request"
)

func (r *Review) matrix() *Matrix {
	m, err := r.Matrix(Limits{Rows: 1 << 20, Users: 1 << 20, Cells: 1 << 30})
	if err != nil {
		panic(err)
	}
	return m
}

// cellsOf returns the cells of a column by slot.
func (m *Matrix) cellsOf(c Column) []Cell {
	cells := make([]Cell, 2*len(m.Rows))
	for _, layer := range []Column{m.Bases[0], m.Bases[c.Base], c} {
		for i, at := 0, 0; i < len(layer.Runs); i += 2 {
			for end := at + int(layer.Runs[i]); at < end; at++ {
				if cell := layer.Runs[i+1]; cell != 0 {
					cells[at] = m.Cells[cell]
				}
			}
		}
	}
	return cells
}

func (m *Matrix) columnOf(kind Kind, name string) Column {
	for _, g := range m.Groups {
		for _, c := range g.Columns {
			if g.Kind == kind && kind != Listed || (kind == Listed || kind == Named) && slices.Contains(c.Users, name) {
				return c
			}
		}
	}
	panic("no column for " + name)
}

func TestMatrixAgainstBruteForce(t *testing.T) {
	seen := map[string]int{}
	eachWorld(t, func(w *world) {
		r := w.review()
		m := r.matrix()
		require.Empty(w, m.UsersLeftOut)
		for _, g := range m.Groups {
			for _, c := range g.Columns {
				w.checkColumn(r, m, g.Kind, c, seen)
			}
		}
		for i, tr := range w.trials {
			kind := r.KindOf(tr.User)
			if !tr.plain {
				kind = Supplied
			}
			if i%7 == 0 || tr.plain && i%2 == 0 {
				w.checkShown(m, m.cellsOf(m.columnOf(kind, tr.User)), tr, kind)
			}
		}
	})
	t.Log(seen)
	for _, key := range []string{"none", "partial", "full", "other", "own", "shared"} {
		assert.Positive(t, seen[key], key)
	}
}

// checkColumn fails if an example does not work, or if a user has other cells than it would
// have without the short cuts.
func (w *world) checkColumn(r *Review, m *Matrix, kind Kind, c Column, seen map[string]int) {
	cells := m.cellsOf(c)
	for slot, cell := range cells {
		seen[cell.Usual.Coverage.String()]++
		if shape(m.RowOf(slot).Levels).hasOwn() {
			seen["own"]++
		}
		if cell.Other.Coverage == decide.CoverageNone {
			continue
		}
		seen["other"]++
		e, ok := c.Examples[slot]
		for _, base := range []int{c.Base, 0} {
			if !ok {
				e, ok = m.Bases[base].Examples[slot]
			}
		}
		req := e.Needs.Request()
		if req.Op, req.User, req.Topic = m.Operation(slot), e.User, e.Topic; kind == Listed && e.User == "" {
			req.User = c.Users[0]
		}
		w.works(req)
	}
	for _, name := range c.Users {
		seen["shared"] += len(c.Users) - 1
		alone := &Matrix{Rows: m.Rows, Cells: []Cell{{}}}
		s, p := r.newSheet(alone), r.user(name)
		for slot := range cells {
			i, _ := s.fill(p, slot)
			want, got := alone.Cells[i], cells[slot]
			require.Equal(w, want.Usual.Coverage, got.Usual.Coverage, "%q %v", name, m.RowOf(slot))
			// For a filter with a position test, the engine may name either of two rules that agree.
			if q := s.questions[slot]; q != nil && !q.granting.indexed() && !slices.ContainsFunc(q.granting.all, testsPosition) {
				require.Equal(w, want.Usual, got.Usual, "%q %v", name, m.RowOf(slot))
			}
			if want.Doubt+got.Doubt == 0 {
				require.Equal(w, want.Other.Coverage == decide.CoverageNone, got.Other.Coverage == decide.CoverageNone, "%q %v", name, m.RowOf(slot))
			}
		}
	}
}

func testsPosition(o *outcome) bool { return strings.Contains(o.Rule.String(), "POSITION") }

// checkShown fails if a client gets a topic in a row that is shown as none, or that no row has.
func (w *world) checkShown(m *Matrix, cells []Cell, tr trial, kind Kind) {
	id := (&Review{Users: w.users}).identity(tr.User)
	id.ClientID = tr.ClientID
	for slot, cell := range cells {
		asked, filters := request.Request{Op: m.Operation(slot)}, []string{""}
		if levels := shape(m.RowOf(slot).Levels); levels != nil {
			filters, _ = levels.filters(&id)
		}
		if asked.Op == "" || cell.Doubt != 0 || cell.Other.Coverage != decide.CoverageNone || cell.Usual.Coverage != decide.CoverageNone {
			continue
		}
		for _, filter := range filters {
			if first := shape(m.RowOf(slot).Levels); strings.HasPrefix(filter, "$") && first[0].Own() && (kind == Unlisted || kind == Supplied || first[:1].hasID()) {
				continue // the rows for "$" have it
			}
			for _, name := range tr.topics(filter) {
				if gets(tr.client, asked, name) {
					w.Fatalf("%+v gets %s %q, but %q is none for %s", tr.Identity, asked.Op, name, filter, kind)
				}
			}
		}
	}
}

func fleet(n int) map[string]usersfile.User {
	users := map[string]usersfile.User{}
	for i := range n {
		users[fmt.Sprint("dev-", i)] = usersfile.User{Groups: []string{fmt.Sprint("g", i)}, Attributes: map[string]string{"site": fmt.Sprint("s", i)}}
	}
	return users
}

const byOwnNames = `
DEFINE RULE OwnId WITH PRIORITY 1 FOR Connect IF CLIENTID STARTS WITH USER + ":" THEN ALLOW
DEFINE RULE Name WITH PRIORITY 5 FOR Publish TO TOPIC "devices/#" IF USER IS TOPIC POSITION 2 THEN ALLOW
DEFINE RULE Id WITH PRIORITY 5 FOR Publish TO TOPIC "ids/+" IF CLIENTID IS TOPIC POSITION 2 THEN ALLOW
DEFINE RULE Site WITH PRIORITY 5 FOR Subscribe TO TOPIC "sites/+/+" IF ATTRIBUTE site IS TOPIC POSITION 2 AND USER IN GROUP TOPIC POSITION 3 THEN ALLOW
DEFINE RULE Broken WITH PRIORITY 1 FOR Publish TO TOPIC "devices/dev-7/#" DENY`

func TestOwnNamesMakeNoGroups(t *testing.T) {
	m := New(analysistest.WithUsers(analysistest.Load(t, decide.Abstain, byOwnNames), fleet(50)), Options{}).matrix()
	require.Len(t, m.Groups, 5)
	assert.Equal(t, 49, m.Groups[3].size)
	assert.Equal(t, []string{"dev-7"}, m.Groups[4].Columns[0].Users, "the one whose own topics a rule names")
	assert.Zero(t, m.Doubts)
}

// The usual connection has no id, but the row of each client's own id is still about it.
func TestOwnIDIsForEveryUser(t *testing.T) {
	m := New(analysistest.WithUsers(analysistest.Load(t, decide.Abstain, `
		DEFINE RULE Id WITH PRIORITY 5 FOR Publish TO TOPIC "ids/+/#" IF CLIENTID IS TOPIC POSITION 2 AND NOT USER HAS Barred THEN ALLOW
		DEFINE RULE All WITH PRIORITY 5 FOR Publish TO TOPIC "ids/#" IF USER IS "root" THEN ALLOW`),
		map[string]usersfile.User{"ana": {}, "eve": {Tags: []string{"Barred"}}}), Options{}).matrix()
	slot := slices.IndexFunc(m.Rows, func(r Row) bool { return shape(r.Levels).hasOwn() })
	for name, want := range map[string][2]decide.Coverage{
		"ana": {decide.CoverageNone, decide.CoverageFull}, "eve": {decide.CoverageNone, decide.CoverageNone}, "root": {decide.CoverageFull, decide.CoverageNone},
	} {
		cell := m.cellsOf(m.columnOf(Listed, name))[slot]
		assert.Equal(t, want, [2]decide.Coverage{cell.Usual.Coverage, cell.Other.Coverage}, name)
		assert.False(t, cell.Absent, name)
	}
	assert.Equal(t, decide.CoverageFull, m.cellsOf(m.columnOf(Anonymous, ""))[slot].Other.Coverage)
}

func TestEqualAccessByDifferentRulesIsOneGroup(t *testing.T) {
	m := New(analysistest.Load(t, decide.Abstain, `
		DEFINE RULE A WITH PRIORITY 1 FOR Publish TO TOPIC "t/#" IF USER IS "ana" THEN ALLOW
		DEFINE RULE B WITH PRIORITY 1 FOR Publish TO TOPIC "t/#" IF USER IS "bob" THEN ALLOW`), Options{}).matrix()
	require.Len(t, m.Groups, 4)
	assert.Len(t, m.Groups[3].Columns, 2)
}

// TestWorkLimit takes work away in steps. Whatever is then missing must be owned up to.
func TestWorkLimit(t *testing.T) {
	policy, users, asked := analysistest.Load(t, decide.Abstain, byOwnNames), fleet(8), request.Request{Op: request.Publish, Topic: "#"}
	with := func(work int) *Review { return New(analysistest.WithUsers(policy, users), Options{Work: work}) }
	who, err := with(0).Who(asked)
	require.NoError(t, err)
	access, matrix := with(0).Access("dev-1"), with(0).matrix()
	require.Empty(t, slices.Concat(who.Doubts, access.Doubts))

	var cut [3]int
	for work := 1; work < 2_000_000; work += 1 + work/3 {
		found, err := with(work).Who(asked)
		require.NoError(t, err)
		if cut[0] += len(found.Doubts); len(found.Doubts) == 0 {
			assert.Len(t, found.Holders, len(who.Holders), work)
		}
		a := with(work).Access("dev-1")
		if cut[1] += len(a.Doubts); len(a.Doubts) == 0 {
			assert.Len(t, a.Grants, len(access.Grants), work)
		}
		for _, d := range slices.Concat(found.Doubts, a.Doubts) {
			assert.Equal(t, logic.OutOfWork, d.Why)
		}
		m := with(work).matrix()
		cut[2] += len(m.UsersLeftOut)
		for _, g := range m.Groups {
			for _, c := range g.Columns {
				want := matrix.cellsOf(matrix.columnOf(g.Kind, append(c.Users, "")[0]))
				for slot, cell := range m.cellsOf(c) {
					if cell.Doubt == 0 {
						assert.Equal(t, want[slot].Usual, cell.Usual, work)
						assert.Equal(t, want[slot].Other.Coverage == decide.CoverageNone, cell.Other.Coverage == decide.CoverageNone, work)
					}
				}
			}
		}
	}
	assert.NotContains(t, cut, 0)
}

// The engine finds the rules of a large policy through a client index, which has only Subscribe rules.
func TestPublishingBesideAClientIndex(t *testing.T) {
	var text strings.Builder
	for i := range 400 {
		fmt.Fprintf(&text, "DEFINE RULE R%d WITH PRIORITY 1 FOR %s TO TOPIC \"t/%[1]d\" IF USER IS \"u%[1]d\" THEN ALLOW\n", i, []string{"Publish", "Subscribe"}[i%2])
	}
	r := New(analysistest.Load(t, decide.Abstain, text.String()), Options{})
	for _, op := range []string{request.Publish, request.Receive} {
		found, err := r.Who(request.Request{Op: op, Topic: "#"})
		require.NoError(t, err)
		assert.Equal(t, 200, len(found.Holders), op) //nolint:testifylint // Len would print them all
	}
}

// A rule by client id is the same for all users, and the Connect rules alone tell them apart.
func TestConnectRulesLimitTheChoice(t *testing.T) {
	for connect, want := range map[string][]string{
		`CLIENTID STARTS WITH USER`:             {"pan"},
		`CLIENTID IS NOT "panel" OR USER HAS T`: {"tagged"},
		`ADDRESS NOT IN "10.0.0.0/8"`:           nil,
	} {
		m := New(analysistest.WithUsers(analysistest.Load(t, decide.Abstain, `DEFINE RULE Admit WITH PRIORITY 1 FOR Connect IF `+connect+` THEN ALLOW
			DEFINE RULE Panel WITH PRIORITY 1 FOR Publish IF CLIENTID MATCHES REGEX "^panel$|^panel$" AND ADDRESS IN "10.0.0.0/8" THEN ALLOW`),
			map[string]usersfile.User{"ana": {}, "pan": {}, "tagged": {Tags: []string{"T"}}, "zed": {}}), Options{}).matrix()
		var got []string
		for _, name := range []string{"ana", "pan", "tagged", "zed"} {
			if m.cellsOf(m.columnOf(Listed, name))[0].Other.Coverage == decide.CoverageFull {
				got = append(got, name)
			}
		}
		assert.Equal(t, want, got, connect)
	}
}

// checkAlike fails if an example of Who does not work, or if a user has another answer than it would
// have without the short cuts. Unless id is "", every client has that.
func (w *world) checkAlike(asked request.Request, id string) {
	answer := func(long int) (found Holders, byUser map[string]string) {
		defer func(usual int) { longList = usual }(longList)
		longList = long
		r := w.review()
		if r.Given.ClientID = id; id != "" {
			r.Fixed = logic.ID
		}
		found, err := r.Who(asked)
		require.NoError(w, err)
		byUser = map[string]string{}
		for _, h := range found.Holders {
			w.works(h.Example)
			require.True(w, matches(asked.Topic, h.Example.Topic), "%+v %+v", asked, h)
			require.True(w, h.Denied == "" || matches(asked.Topic, h.Denied) && !gets(w.engine.Client(h.Example.Identity()), asked, h.Denied))
			coverage, _, _, _ := w.policy.Subject(h.Example.Identity()).Cover(true, asked.Topic)
			require.Equal(w, coverage, h.Coverage, "%+v %+v", asked, h)
			if h.Kind == Listed {
				byUser[h.Example.User] = fmt.Sprint("may; no other connection gets more: ", h.Denied != "")
			}
		}
		for _, s := range found.Stops {
			if s.Kind == Listed {
				require.True(w, w.policy.Ask(s.Example).Allowed() && !w.policy.Client(s.Example).Connect().Allowed(), "%+v", s)
				byUser[s.Example.User] = "stopped"
			}
		}
		return found, byUser
	}
	plain, want := answer(1000)
	short, got := answer(longList % 48)
	for _, d := range slices.Concat(plain.Doubts, short.Doubts) {
		delete(want, d.User)
		delete(got, d.User)
	}
	require.Equal(w, want, got, "%+v %q", asked, id)
}

// Users who differ only in their names are worked out once, unless some rule tells them apart.
func TestLikeUsers(t *testing.T) {
	defer func(usual int) { longList = usual }(longList)
	tests := []string{
		`USER IS TOPIC POSITION 2`, `CLIENTID IS TOPIC POSITION 2`, `TOPIC POSITION 2 IS USER + "1"`, `TOPIC POSITION 2 IS "a" + CLIENTID`,
		`ATTRIBUTE k IS TOPIC POSITION 2`, `USER IN GROUP TOPIC POSITION 1`, `CLIENTID IS "a1"`, `CLIENTID STARTS WITH "b"`, `CLIENTID IS USER`,
		`CLIENTID STARTS WITH USER + "1"`, `TOPIC POSITION 2 IS "c"`, `USER HAS T`, `USER IS "b"`, `CLIENTID MATCHES REGEX "^[bc]+$"`, `ADDRESS IN "::1"`,
		`TOPIC POSITION 2 IS "a" + USER`, `TOPIC POSITION 1 IS ATTRIBUTE k + USER`, `USER IS TOPIC POSITION 1`, `CLIENTID IS TOPIC POSITION 1`,
	}
	words := []string{"a", "a1", "a11", "b", "b1", "c", "d", "e", "f", "t", "$a", "a/b", "aa", "x", "any"}
	for seed := range uint64(4 * *seeds) {
		g := analysistest.NewCase(seed).Gen
		longList = gen.Pick(g, 0, 2, 48)
		text := gen.Pick(g, "", "DEFINE RULE In WITH PRIORITY 1 FOR Connect IF "+gen.Pick(g, tests[7:10]...)+gen.Pick(g, "", " OR USER HAS T", ` AND CLIENTID IS NOT "d"`)+" THEN ALLOW\n")
		for i := range 4 {
			text += fmt.Sprintf("DEFINE RULE R%d WITH PRIORITY %d FOR Publish TO TOPIC %q IF %s%s THEN %s\n", i, gen.Pick(g, 1, 2, 3),
				gen.Pick(g, "t/+", "t/+/#", "+/+", "t/a1/#", "t/e", "d/+"), gen.Pick(g, tests...),
				gen.Pick(g, "", "", " AND "+gen.Pick(g, tests...), " AND NOT "+gen.Pick(g, tests...)), gen.Pick(g, "ALLOW", "ALLOW", "DENY"))
		}
		w := &world{T: t, users: map[string]usersfile.User{}, policy: analysistest.Load(t, decide.Abstain, text), engine: decide.New()}
		require.NoError(t, w.engine.Load("a.lot", []byte(text)))
		for _, name := range words {
			w.list(name, usersfile.User{
				Tags: gen.Pick(g, nil, nil, []string{"T"}), Groups: gen.Pick(g, nil, []string{gen.Pick(g, words...)}),
				Attributes: gen.Pick(g, nil, map[string]string{"k": gen.Pick(g, words...)}),
			})
		}
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			w.T = t
			t.Log(text, w.users, longList)
			for _, filter := range []string{"#", "t/+", gen.Pick(g, "t/a1/#", "+/b", "d/aa", "t/e")} {
				w.checkAlike(request.Request{Op: request.Publish, Topic: filter}, gen.Pick(g, "", "", "", "a11"))
			}
			r := w.review()
			m := r.matrix()
			for _, group := range m.Groups[3:] {
				for _, c := range group.Columns {
					w.checkColumn(r, m, Listed, c, map[string]int{})
					for slot, first := range m.cellsOf(group.Columns[0]) {
						require.Equal(t, first.Usual.Coverage, m.cellsOf(c)[slot].Usual.Coverage)
					}
				}
			}
		})
	}
}
