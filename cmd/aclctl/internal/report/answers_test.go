package report

import (
	"encoding/json"
	"flag"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/internal/analysis"
	"github.com/topicacl/topicacl/internal/analysis/analysistest"
	"github.com/topicacl/topicacl/internal/analysis/review"
	"github.com/topicacl/topicacl/internal/engine/topic"
	"github.com/topicacl/topicacl/internal/files/usersfile"
	"github.com/topicacl/topicacl/internal/program/request"
)

var seeds = flag.Int("seeds", 16, "policies on which to compare the page with who and check")

// holders returns the users that the page lists for the topic that was typed.
func (b *browser) holders(op string) (names []string) {
	b.Helper()
	found := b.eval(`JSON.stringify([...document.querySelectorAll(".` + op + ` .holders li")].map(li => li.firstChild.textContent))`)
	require.NoError(b, json.Unmarshal([]byte(found), &names))
	return names
}

func (b *browser) openPolicy(t *testing.T, text string, users analysis.Users) {
	t.Helper()
	html, gaps := write(t, Report{}, review.New(analysistest.WithUsers(analysistest.Load(t, decide.Abstain, text), users), review.Options{}), DefaultLimits)
	require.Empty(t, gaps)
	b.open(html)
}

func testSearch(t *testing.T, b *browser) {
	t.Helper()
	b.openPolicy(t, `
		DEFINE RULE Own WITH PRIORITY 9 FOR Publish TO TOPIC "pumps/+/#" IF USER IS TOPIC POSITION 2 THEN ALLOW
		DEFINE RULE Watch WITH PRIORITY 9 FOR Subscribe TO TOPIC "wells/#" IF USER HAS Crew THEN ALLOW
		DEFINE RULE NoKeys WITH PRIORITY 1 FOR Subscribe TO TOPIC "wells/+/keys" DENY
		DEFINE RULE Yard WITH PRIORITY 9 FOR Subscribe TO TOPIC "ana yard/gate 1" IF USER IS "diana" THEN ALLOW
		DEFINE RULE Team WITH PRIORITY 9 FOR Subscribe TO TOPIC "plant-1" IF USER IS "p1" THEN ALLOW`,
		analysis.Users{"p1": {}, "p2": {}, "ana": {Tags: []string{"Crew"}, Groups: []string{"plant-1"}}, "diana": {Groups: []string{"plant-10"}}})
	for query, want := range map[string]string{
		"pumps/p1/flow": "p1 |", "pumps/P1/flow": " |", "Pumps/p1/flow": " |", "wells/7/depth": " |ana", "wells/7/keys": " |",
		"ana yard/gate 1": " |diana", "plant-1": " |p1", "$share/g/wells/7": " |ana",
	} {
		b.search(query)
		assert.Equal(t, want, strings.Join(b.holders("publish"), ",")+" |"+strings.Join(b.holders("receive"), ","), query)
	}
	b.search("pumps/p9/flow")
	assert.Regexp(t, `Users that the file lacks: for example\s+p9 by Own`, b.text("answer"))
	b.search("pumps/p1/flow")
	b.picture("search")

	for query, want := range map[string]string{
		"ana wells/7/depth":     `(?s)^Publish: no.*no rule allows it.*Receive: yes.*Allowed by Watch`,
		"ana wells/7/keys":      `(?s)Receive: no.*Denied by NoKeys`,
		"p9 pumps/p9/x":         `(?s)^Publish: yes.*Allowed by Own`,
		"user:p1 topic:wells":   `(?s)Receive: no`,
		"topic:wells/#/7":       `no MQTT topic`,
		"diana ana yard/gate 1": `(?s)Receive: yes`,
		"pumps/p1/#":            `(?s)^The page has no answer.*aclctl who.*\n#\npumps/\+/#$`,
		"p2 pumps/p1/#":         `(?s)^The page has no answer.*aclctl access`,
	} {
		b.search(query)
		assert.Regexp(t, want, b.text("answer"), query)
	}
	b.search("ana wells/7/keys")
	b.picture("verdict")

	for query, head := range map[string]string{
		"ana": "ana", "group=plant-1": "ana", "Crew": "ana", "p2": "p2", "nobody": "Unlisted", "Ana": "Unlisted", `user:""`: "Anonymous",
		"wells/#": "Via broker|ana",
	} {
		b.search(query)
		assert.Equal(t, "Topics|"+head, b.table()[0], query)
	}
	b.search("pumps/p1/#")
	assert.Equal(t, "true", b.eval(`$("table").hidden`), "the row of each user's own pumps would show all as full")
	b.click("#answer li:last-child button")
	assert.Len(t, b.table()[2:], 2, "the row pumps/+/#, and the one below it")
	b.search("dia")
	b.click("#status button")
	assert.Equal(t, "Topics|diana", b.table()[0], "a similar name is offered")
}

func testOverview(t *testing.T, b *browser) {
	t.Helper()
	b.openPolicy(t, `
		DEFINE RULE Log WITH PRIORITY 1 FOR Subscribe IF USER IS "zed" THEN ALLOW
		DEFINE RULE Most WITH PRIORITY 9 FOR Subscribe TO TOPIC "#" IF USER IS "yan" THEN ALLOW
		DEFINE RULE Vault WITH PRIORITY 5 FOR Subscribe TO TOPIC "vault/#" DENY
		DEFINE RULE Notice WITH PRIORITY 9 FOR Subscribe TO TOPIC "notice/#" ALLOW
		DEFINE RULE Console WITH PRIORITY 9 FOR Publish IF USER IS "xia" AND ADDRESS IN "::1" THEN ALLOW
		DEFINE RULE Edit WITH PRIORITY 9 FOR RuleManagementRemove IF USER IS "bob" THEN ALLOW`, analysis.Users{"al": {}, "bob": {}})
	assert.Equal(t, "Can read everything\nzed. With exceptions: yan\nCan write everything\nxia*\nAnonymous clients can\nreceive notice/#\nCan change rules\nbob", b.text("overview"))
	assert.Contains(t, b.table()[0], "Via broker|xia|zed|")
}

func testWays(t *testing.T, b *browser) {
	t.Helper()
	b.openPolicy(t, `
		DEFINE RULE Inside WITH PRIORITY 1 FOR Publish TO TOPIC "doors/#" IF ADDRESS IN "10.0.0.0/8" THEN ALLOW
		DEFINE RULE Keypad WITH PRIORITY 2 FOR Publish TO TOPIC "doors/+" IF USER IS "kim" AND CLIENTID MATCHES REGEX "^pad-\d+$" THEN ALLOW`, nil)
	b.search("kim doors/1")
	assert.Regexp(t, `(?s)Publish: yes\*.*Allowed with client id pad-\d by Keypad.*Allowed with address 10.0.0.0 by Inside`, b.text("answer"))
	b.search("kim")
	b.click(`[data-at="1 0"]`)
	assert.Regexp(t, `(?s)DEFINE RULE Inside.*DEFINE RULE Keypad|DEFINE RULE Keypad.*DEFINE RULE Inside`, b.text("detail"))
}

// testAgainstWho types topics of random policies. The page must list the users that who does,
// and the engine must bear out each connection that it shows.
func testAgainstWho(t *testing.T, b *browser) {
	t.Helper()
	seen := map[string]int{}
	for seed := range uint64(*seeds) {
		c := analysistest.NewCase(seed)
		text, users, topics := analysistest.Text(c.Rules), analysis.Users{}, []string{}
		for id, requests := range c.Requests(c.Rules) {
			if _, listed := users[id.User]; utf8.ValidString(fmt.Sprint(id)) && (!listed && len(users) < 12 || listed && c.OneIn(50)) {
				users[id.User] = usersfile.User{Tags: id.Tags, Groups: id.Groups, Attributes: id.Attributes}
			}
			for _, req := range requests {
				levels := topic.Levels{Text: req.Topic}
				if levels.SplitName() && len(req.Topic) < 60 && !topic.HasRoot(req.Topic, "$share") && !slices.Contains(topics, req.Topic) && (len(topics) < 8 || c.OneIn(20)) {
					topics = append(topics[max(len(topics)-7, 0):], req.Topic)
				}
			}
		}
		policy := analysistest.WithUsers(analysistest.Load(t, c.MissingElse, text), users)
		html, _ := write(t, Report{}, review.New(policy, review.Options{}), DefaultLimits)
		b.open(html)
		compareFilters(t, b, policy, seen, fmt.Sprintf("seed %d\n%s", seed, text))
		for _, name := range topics {
			b.search("topic:" + quote(name))
			for _, op := range []string{request.Publish, request.Receive} {
				compare(t, b, policy, request.Request{Op: op, Topic: name}, seen, fmt.Sprintf("seed %d: %s %q\n%s", seed, op, name, text))
			}
		}
	}
	t.Log(seen)
	for _, key := range []string{"yes", "no", "by id", "by address", "by filter"} {
		assert.Positive(t, seen[key], key)
	}
}

// compareFilters types the filters that have a row. The table must have just the users that who lists.
func compareFilters(t *testing.T, b *browser, policy *analysis.Policy, seen map[string]int, about string) {
	t.Helper()
	var filters, shown []string
	require.NoError(t, json.Unmarshal([]byte(b.eval(`JSON.stringify(rows.filter(row => !row.own && isFilter(row.key)).map(row => row.key).slice(0, 4))`)), &filters))
	for _, filter := range filters {
		r, want, doubts := review.New(policy, review.Options{}), map[string]bool{}, 0
		for _, op := range []string{request.Publish, request.Receive} {
			found, err := r.Who(request.Request{Op: op, Topic: filter})
			require.NoError(t, err)
			doubts += len(found.Doubts)
			for _, h := range found.Holders {
				if h.Kind == review.Listed || h.Kind == review.Named {
					want[h.Example.User] = true
				}
			}
		}
		b.search("topic:" + quote(filter))
		require.NoError(t, json.Unmarshal([]byte(b.eval(`JSON.stringify(view.groups.flatMap(group => group.found.map(user => user.name)))`)), &shown))
		if doubts == 0 {
			require.ElementsMatch(t, slices.Collect(maps.Keys(want)), shown, "%q, %s", filter, about)
			seen["by filter"] += len(shown)
		}
	}
}

func compare(t *testing.T, b *browser, policy *analysis.Policy, req request.Request, seen map[string]int, about string) {
	t.Helper()
	r := review.New(policy, review.Options{})
	found, err := r.Who(req)
	require.NoError(t, err)
	var answers []struct {
		Name, Shown string
		Doubt       bool
		Ways        []struct{ Rule, ID, Address string }
	}
	require.NoError(t, json.Unmarshal([]byte(b.eval(fmt.Sprintf(`(q => JSON.stringify([...users.values(), clientOf("")].map(user => (({ ways, doubt }) =>
		({ name: user.name, shown: user.shown, doubt, ways: ways.map(way => ({ ...way, rule: way.rule.name })) }))(q.ask(user)))))(new Question(%q, %s))`,
		req.Op, quote(req.Topic)))), &answers))
	require.Len(t, answers, len(r.Names()))
	listed := b.holders(req.Op)
	for _, a := range answers {
		may := slices.ContainsFunc(found.Holders, func(h review.Holder) bool { return h.Example.User == a.Name && h.Kind == r.KindOf(a.Name) })
		if slices.ContainsFunc(found.Doubts, func(d review.Doubt) bool { return d.User == a.Name && d.Kind == r.KindOf(a.Name) }) {
			may = may || len(a.Ways) > 0 // The page can tell more about regular expressions.
		}
		require.False(t, a.Doubt, about)
		require.Equal(t, may, len(a.Ways) > 0, "%q, %s", a.Name, about)
		require.True(t, a.Name == "" || len(listed) == 100 || may == slices.Contains(listed, a.Shown), "%q, %s", a.Name, about)
		seen[map[bool]string{true: "yes", false: "no"}[may]]++
		for _, way := range a.Ways {
			one := policy.Users.Complete(request.Request{Op: req.Op, Topic: req.Topic, User: a.Name, ClientID: way.ID, Address: way.Address})
			d := policy.Ask(one)
			require.True(t, policy.Client(one).Connect().Allowed() && d.Allowed() && d.Rule() == way.Rule, "%+v, %s", one, about)
			seen["by id"], seen["by address"] = seen["by id"]+min(len(way.ID), 1), seen["by address"]+min(len(way.Address), 1)
		}
	}
}
