package report

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/internal/analysis/analysistest"
	"github.com/topicacl/topicacl/internal/analysis/review"
	"github.com/topicacl/topicacl/internal/files/usersfile"
	"github.com/topicacl/topicacl/internal/program/request"
)

// A site is a way to write a large policy. In its texts, N is the number of a rule, S is that
// modulo 30, and OP is Publish or Subscribe. User i has the name "dev-i".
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
	{name: "regexes", rule: `OP TO TOPIC "sites/S/line-N/#" IF USER MATCHES REGEX "^dev-N[0-9]$" THEN ALLOW`},
	{name: "teams-by-address", rule: byTeam, user: inGroups,
		common: `DEFINE RULE Inside WITH PRIORITY 1 FOR Publish IF ADDRESS NOT IN "10.0.0.0/8" THEN DENY`},
}

func (s site) review(tb testing.TB, users, rules int) *review.Review {
	tb.Helper()
	var text strings.Builder
	fmt.Fprintln(&text, s.common)
	for n := range rules {
		body := strings.NewReplacer("-N", fmt.Sprint("-", n), "/S/", fmt.Sprintf("/site-%d/", n%30), "OP TO", []string{"Publish TO", "Subscribe TO"}[n%2])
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

// BenchmarkPage times the review of 10,000 users and 1,000 rules, from the policy's text to the
// page. Then it has Chromium load that, and takes the slowest of some searches, with their layout.
func BenchmarkPage(b *testing.B) {
	for _, s := range sites {
		b.Run(s.name, func(b *testing.B) {
			var html []byte
			for range b.N {
				var gaps []string
				html, gaps = write(b, Report{}, s.review(b, 10_000, 1_000), DefaultLimits)
				require.Empty(b, gaps)
			}
			b.StopTimer()
			b.ReportMetric(float64(len(html))/1e6, "MB")
			tab := newBrowser(b)
			tab.open(html)
			for unit, expression := range map[string]string{
				"groups":  "groups.length",
				"load-ms": `performance.getEntriesByType("navigation")[0].loadEventStart`,
				"search-ms": `Math.max(...["d", "dev-4242", "team-7", "site-3/", "+/+/#", "sites/site-7/line-7/x", "dev-1 site", ""].map(query => {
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
}

// BenchmarkWho times the broadest question about the same policies.
func BenchmarkWho(b *testing.B) {
	for _, s := range sites {
		b.Run(s.name, func(b *testing.B) {
			for range b.N {
				found, err := s.review(b, 10_000, 1_000).Who(request.Request{Op: request.Publish, Topic: "#"})
				require.NoError(b, err)
				require.NotEmpty(b, found.Holders)
				require.Zero(b, len(found.Doubts)) //nolint:testifylint // Empty would print them all
			}
		})
	}
}
