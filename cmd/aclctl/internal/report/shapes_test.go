package report

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"os"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/internal/analysis/analysistest"
	"github.com/topicacl/topicacl/internal/analysis/review"
	"github.com/topicacl/topicacl/internal/files/usersfile"
	"github.com/topicacl/topicacl/internal/limit"
	"github.com/topicacl/topicacl/internal/program/request"
)

// A site is a way to write a large policy. In its texts, N is the number of a rule, S is that
// modulo 30, H is it in hexadecimal, and OP is Publish or Subscribe. User i has the name "dev-i".
type site struct {
	name         string
	common, rule string
	user         func(pick func() string) usersfile.User // pick returns the number of some rule
}

func inGroups(pick func() string) usersfile.User {
	return usersfile.User{Groups: []string{"team-" + pick(), "team-" + pick(), "team-" + pick()}}
}

const (
	ownTopics = `DEFINE RULE Own WITH PRIORITY 100 FOR Publish TO TOPIC "devices/+/#" IF USER IS TOPIC POSITION 2 AND USER MATCHES REGEX "^dev-\d+$" THEN ALLOW` + "\n"
	byID      = `OP TO TOPIC "sites/S/dev-N/#" IF CLIENTID IS "dev-N" THEN ALLOW`
	byOwnName = `OP TO TOPIC "apps/S/app-N/+/#" IF USER IS TOPIC POSITION 4`
	byOwnID   = `OP TO TOPIC "apps/S/app-N/+/#" IF CLIENTID IS TOPIC POSITION 4`
	tiedIDs   = `DEFINE RULE OwnId WITH PRIORITY 1 FOR Connect IF CLIENTID IS USER OR CLIENTID STARTS WITH USER + ":" THEN ALLOW`
	byTeam    = `OP TO TOPIC "sites/S/line-N/#" IF USER IN GROUP "team-N" THEN ALLOW`
)

var sites = []site{
	{name: "rule-per-user", common: ownTopics, rule: `OP TO TOPIC "devices/dev-N/config/#" IF USER IS "dev-N" THEN ALLOW ELSE DENY`},
	{name: "teams", rule: byTeam, user: inGroups},
	{name: "teams-and-readers", rule: byTeam, common: `DEFINE RULE Read WITH PRIORITY 200 FOR Subscribe IF USER HAS Reader THEN ALLOW`,
		user: func(pick func() string) usersfile.User {
			u := inGroups(pick)
			u.Tags = []string{"Reader"}
			return u
		}},
	{name: "own-names", rule: byOwnName + " THEN ALLOW"},
	{name: "own-ids", rule: byOwnID + " THEN ALLOW"},
	{name: "own-names-else", rule: byOwnName + " THEN ALLOW ELSE DENY"},
	{name: "own-names-or-teams", rule: byOwnName + ` OR USER IN GROUP "team-N" THEN ALLOW`, user: inGroups,
		common: `DEFINE RULE Inside WITH PRIORITY 100 FOR Publish TO TOPIC "apps/#" IF ADDRESS IN "10.0.0.0/8" THEN ALLOW`},
	{name: "own-names-and-panels", rule: byOwnName + " THEN ALLOW",
		common: `DEFINE RULE Panel WITH PRIORITY 100 FOR Publish TO TOPIC "apps/+/+/+/x" IF CLIENTID MATCHES REGEX "^panel-\d+$" THEN ALLOW`},
	{name: "prefixed-names", rule: `OP TO TOPIC "apps/S/app-N/+/#" IF TOPIC POSITION 4 IS "dev" + USER THEN ALLOW`},
	{name: "denied-but-own-ids", rule: `OP TO TOPIC "apps/S/app-N/+/#" IF CLIENTID IS NOT TOPIC POSITION 4 THEN DENY`,
		common: `DEFINE RULE Apps WITH PRIORITY 100 FOR Publish TO TOPIC "apps/#" ALLOW`},
	{name: "spelt-names", rule: `OP TO TOPIC "apps/S/dev-N/#" IF USER IS TOPIC POSITION 3 THEN ALLOW`},
	{name: "spelt-ids-tied", rule: `OP TO TOPIC "apps/S/dev-N/#" IF CLIENTID IS TOPIC POSITION 3 THEN ALLOW`, common: tiedIDs},
	{name: "id-is-name", rule: `OP TO TOPIC "apps/S/app-N/#" IF CLIENTID IS USER THEN ALLOW`},
	{name: "free-ids", rule: byID, common: ownTopics},
	{name: "tied-ids", rule: byID, common: tiedIDs},
	{name: "own-ids-tied", rule: byOwnID + " THEN ALLOW",
		common: `DEFINE RULE OwnId WITH PRIORITY 1 FOR Connect IF CLIENTID STARTS WITH USER + ":" THEN ALLOW`},
	{name: "prefix-per-user", rule: `Connect IF USER IS "dev-N" AND CLIENTID STARTS WITH "unit-N-" THEN ALLOW`,
		common: `DEFINE RULE Own WITH PRIORITY 1 FOR Publish TO TOPIC "devices/+/#" IF CLIENTID IS TOPIC POSITION 2 THEN ALLOW`},
	{name: "addresses", rule: `OP TO TOPIC "sites/S/line-N/#" IF ADDRESS IN "fd00::H:0/112" THEN ALLOW`},
	{name: "one-topic", rule: `OP TO TOPIC "news/#" IF USER IS "dev-N" THEN ALLOW`},
	{name: "regexes", rule: `OP TO TOPIC "sites/S/line-N/#" IF USER MATCHES REGEX "^dev-N[0-9]$" THEN ALLOW`},
	{name: "teams-by-address", rule: byTeam, user: inGroups,
		common: `DEFINE RULE Inside WITH PRIORITY 1 FOR Publish IF ADDRESS NOT IN "10.0.0.0/8" THEN DENY`},
}

func (s site) review(tb testing.TB, users, rules int) *review.Review {
	tb.Helper()
	var text strings.Builder
	fmt.Fprintln(&text, s.common)
	for n := range rules {
		body := strings.NewReplacer("-N", fmt.Sprint("-", n), "/S/", fmt.Sprintf("/site-%d/", n%30), "::H", fmt.Sprintf("::%x:%x", n>>16, n&0xffff), "OP TO", []string{"Publish TO", "Subscribe TO"}[n%2])
		fmt.Fprintf(&text, "DEFINE RULE Rule%d WITH PRIORITY 50 FOR %s\n", n, body.Replace(s.rule))
	}
	listed, random := map[string]usersfile.User{}, rand.New(rand.NewPCG(1, 2))
	for i := range users {
		var u usersfile.User
		if s.user != nil {
			u = s.user(func() string { return fmt.Sprint(random.IntN(rules)) })
		}
		listed[fmt.Sprint("dev-", i)] = u
	}
	return review.New(analysistest.WithUsers(analysistest.Load(tb, decide.Abstain, text.String()), listed), review.Options{})
}

func write(tb testing.TB, rep Report, r *review.Review, limits Limits) (html []byte, gaps []string) {
	tb.Helper()
	var out bytes.Buffer
	gaps, err := rep.Write(&out, r, limits)
	require.NoError(tb, err)
	return out.Bytes(), gaps
}

// eachSize runs a sub-benchmark for each site, with so many users and as many rules.
func eachSize(b *testing.B, run func(b *testing.B, s site, n int)) {
	b.Helper()
	for _, s := range sites {
		for _, n := range []int{1_000, 10_000, 100_000} {
			if s.name != "regexes" || n <= limit.Regexes {
				b.Run(fmt.Sprintf("%s/%d", s.name, n), func(b *testing.B) { run(b, s, n) })
			}
		}
	}
}

// BenchmarkPage times a review, from the policy's text to the
// page. Then it has Chromium load that, and takes the slowest of some searches, with their layout.
func BenchmarkPage(b *testing.B) {
	eachSize(b, func(b *testing.B, s site, n int) {
		b.Helper()
		var html []byte
		var gaps []string
		for range b.N {
			html, gaps = write(b, Report{}, s.review(b, n, n), DefaultLimits)
		}
		b.StopTimer()
		b.ReportMetric(float64(len(gaps)), "gaps")
		b.ReportMetric(float64(len(html))/1e6, "MB")
		if os.Getenv("TOPICACL_TEST_CHROMIUM") == "" {
			return
		}
		tab := newBrowser(b)
		tab.open(html)
		for unit, expression := range map[string]string{
			"groups":  "groups.length",
			"load-ms": `performance.getEntriesByType("navigation")[0].loadEventStart`,
			"search-ms": `Math.max(...["d", "dev-4242", "group=team-7", "news/today", "+/+/#", "sites/site-7/line-7/x", "dev-1 devices/dev-1/x", ""].map(query => {
					const start = performance.now();
					$("search").value = query;
					search();
					return $("grid").offsetHeight && performance.now() - start;
				}))`,
		} {
			value, err := strconv.ParseFloat(tab.eval(expression), 64)
			require.NoError(b, err)
			b.ReportMetric(value, unit)
		}
		tab.picture(s.name)
		require.Empty(b, tab.errors)
	})
}

// ask puts the broadest question, and one that spells out a user's name where rules look for it.
func ask(tb testing.TB, r *review.Review) {
	tb.Helper()
	for _, filter := range []string{"#", "apps/+/+/dev-7/x"} {
		found, err := r.Who(request.Request{Op: request.Publish, Topic: filter})
		require.NoError(tb, err)
		require.Empty(tb, found.Doubts)
		require.True(tb, filter != "#" || len(found.Holders) > 0)
	}
}

// BenchmarkWho times two questions about the same policies, from their text.
func BenchmarkWho(b *testing.B) {
	eachSize(b, func(b *testing.B, s site, n int) {
		b.Helper()
		for range b.N {
			ask(b, s.review(b, n, n))
		}
	})
}

// TestWorkFollowsTheJob counts steps, which are the same on every machine.
func TestWorkFollowsTheJob(t *testing.T) {
	for _, s := range sites {
		s.rule = strings.ReplaceAll(s.rule, "/S/", "/site/") // so that the lists are long at both sizes
		var who, table [2]int
		for i, n := range []int{100, 300} {
			r := s.review(t, n, n)
			start := r.Work
			ask(t, r)
			who[i] = start - r.Work
			_, gaps := write(t, Report{}, r, DefaultLimits)
			require.Empty(t, gaps, s.name)
			table[i] = start - who[i] - r.Work
		}
		assert.Less(t, who[1], 4*who[0], s.name)
		assert.Less(t, table[1], 4*table[0], s.name)
	}
}

// With tied ids, a level that joins the id to other text makes each user a case of its own in each row.
func TestHopelessWorkIsGivenUpEarly(t *testing.T) {
	r := site{rule: `OP TO TOPIC "apps/app-N/+" IF TOPIC POSITION 3 IS "c-" + CLIENTID THEN ALLOW`, common: tiedIDs}.review(t, 5_000, 20)
	r.Work = 40_000_000
	last := 0
	r.Progress = func(_, all int) {
		if all == 5_000 && r.Work >= 0 {
			last = r.Work
		}
	}
	_, gaps := write(t, Report{}, r, DefaultLimits)
	require.NotEmpty(t, gaps)
	assert.Contains(t, gaps[0], "Users left out")
	assert.Greater(t, last, 30_000_000, "most of the work is not spent")
}
