package report

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"os"
	"strconv"
	"strings"
	"testing"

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
	{name: "own-names", rule: `OP TO TOPIC "apps/S/app-N/+/#" IF USER IS TOPIC POSITION 4 THEN ALLOW`},
	{name: "own-ids", rule: `OP TO TOPIC "apps/S/app-N/+/#" IF CLIENTID IS TOPIC POSITION 4 THEN ALLOW`},
	{name: "free-ids", rule: byID, common: ownTopics},
	{name: "tied-ids", rule: byID,
		common: `DEFINE RULE OwnId WITH PRIORITY 1 FOR Connect IF CLIENTID IS USER OR CLIENTID STARTS WITH USER + ":" THEN ALLOW`},
	{name: "own-ids-tied", rule: `OP TO TOPIC "apps/S/app-N/+/#" IF CLIENTID IS TOPIC POSITION 4 THEN ALLOW`,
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

// BenchmarkWho times the broadest question about the same policies.
func BenchmarkWho(b *testing.B) {
	eachSize(b, func(b *testing.B, s site, n int) {
		b.Helper()
		for range b.N {
			found, err := s.review(b, n, n).Who(request.Request{Op: request.Publish, Topic: "#"})
			require.NoError(b, err)
			require.NotEmpty(b, found.Holders)
			b.ReportMetric(float64(len(found.Doubts)), "undecided")
		}
	})
}
