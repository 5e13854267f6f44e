package lint_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/internal/analysis"
	"github.com/topicacl/topicacl/internal/analysis/analysistest"
	"github.com/topicacl/topicacl/internal/analysis/lint"
	"github.com/topicacl/topicacl/internal/analysis/logic"
	"github.com/topicacl/topicacl/internal/files/usersfile"
)

// run lints rules R1, R2 and so on, each given as "PRIORITY SCOPE ... BODY".
// Most policies this short are open to all, only restrict or lock everyone out, so it skips those checks.
func run(t *testing.T, opts lint.Options, rules ...string) lint.Report {
	t.Helper()
	opts.Skip = append(opts.Skip, lint.OpenAll, lint.OnlyRestricts, lint.Lockout, lint.DeadSysWrite)
	return runAll(t, opts, rules...)
}

func runAll(t *testing.T, opts lint.Options, rules ...string) lint.Report {
	t.Helper()
	return lint.Run(load(t, rules), opts)
}

func runWith(t *testing.T, users analysis.Users, rules ...string) lint.Report {
	t.Helper()
	return lint.Run(analysistest.WithUsers(load(t, rules), users), lint.Options{Skip: []lint.Check{lint.OpenAll, lint.OnlyRestricts}})
}

func load(t *testing.T, rules []string) *analysis.Policy {
	t.Helper()
	var text strings.Builder
	for i, r := range rules {
		priority, rest, _ := strings.Cut(r, " ")
		fmt.Fprintf(&text, "DEFINE RULE R%d WITH PRIORITY %s FOR %s\n", i+1, priority, rest)
	}
	return analysistest.Load(t, decide.Abstain, text.String())
}

func summary(r lint.Report) string {
	var items []string
	for _, f := range r.Findings {
		item := f.Rule.Name + " " + string(f.Check)
		for _, other := range f.Others {
			item += " " + other.Name
		}
		items = append(items, item)
	}
	for _, d := range r.Doubts {
		items = append(items, d.Rule.Name+" "+string(d.Check)+"?")
	}
	for _, f := range r.Advice {
		items = append(items, f.Rule.Name+" "+string(f.Check)+"!")
	}
	return strings.Join(items, ", ")
}

func TestFindings(t *testing.T) {
	for _, c := range [][]string{ // the findings, then the rules
		{"R2 never-decides R1", `1 Publish TO TOPIC "a/#" IF USER IS "ana" THEN ALLOW ELSE DENY`, `2 Publish TO TOPIC "a/b" IF USER IS "bob" THEN ALLOW`},
		{"R3 never-decides R1 R2", `1 Publish TO TOPIC "a" DENY`, `1 Publish TO TOPIC "a/+/#" DENY`, `2 Publish TO TOPIC "a/#" ALLOW`},
		{"R3 never-decides R2", `1 Publish TO TOPIC "a/+" DENY`, `2 Publish DENY`, `3 Publish TO TOPIC "a/#" ALLOW`},
		{"R3 never-decides R1 R2", `1 Connect IF USER HAS T THEN DENY`, `1 Connect IF NOT USER HAS T THEN ALLOW`, `2 Connect ALLOW`},
		{"R2 never-decides R1", `1 Publish ALLOW`, `1 Publish TO TOPIC "a" ALLOW`},
		{"R2 never-decides R1", `1 Publish TO TOPIC "+/#" IF USER IS TOPIC POSITION 1 THEN DENY`, `2 Publish TO TOPIC "ana" IF USER IS "ana" THEN ALLOW`},
		{"R2 never-decides R1, R2 constant-condition?", `1 Connect DENY`, `2 Connect IF USER MATCHES REGEX "^a$" AND USER MATCHES REGEX "^b$" THEN ALLOW ELSE ALLOW`},
		{"", `1 Publish TO TOPIC "a/+/#" DENY`, `2 Publish TO TOPIC "a/#" ALLOW`},
		{"", `1 Publish TO TOPIC "#" DENY`, `2 Publish TO TOPIC "$x/#" ALLOW`, `3 Publish ALLOW`, `3 PublishSys IF USER HAS T THEN ALLOW`},
		{"", `1 Publish DENY`, `2 Subscribe ALLOW`},
		{"R2 dead-verdict R1", `1 Connect IF USER HAS T THEN DENY`, `2 Connect IF USER HAS T THEN ALLOW ELSE DENY`},
		{"", `1 Connect IF USER HAS T THEN ALLOW`, `2 Connect IF USER HAS T THEN ALLOW ELSE DENY`},

		{"R1 tie R2", `1 Publish TO TOPIC "a/+" ALLOW`, `1 Publish TO TOPIC "+/b" DENY`},
		{"R1 tie R2", `1 Connect IF USER IS "a" THEN ALLOW`, `1 Connect IF CLIENTID IS "b" THEN DENY`},
		{"R1 tie R2", `1 Connect IF USER IS "a" OR USER IS "b" THEN ALLOW`, `1 Connect IF USER IS "b" OR USER IS "c" THEN DENY`},
		{"R1 tie R2", `1 Connect IF CLIENTID IS "a" THEN ALLOW`, `1 Connect IF CLIENTID IS "a" AND USER HAS T THEN DENY`},
		{"", `1 Connect IF USER IS "a" THEN ALLOW`, `1 Connect IF USER IS "b" THEN DENY`},
		{"", `1 Publish TO TOPIC "a/+" ALLOW`, `1 Publish TO TOPIC "+/b" DENY`, `0 Publish TO TOPIC "a/b" ALLOW`},

		{"R1 open-sys", `1 SubscribeSys ALLOW`},
		{"R1 open-sys", `1 Publish TO TOPIC "$SYS/a" IF USER IS "guest" OR USER HAS T THEN DENY ELSE ALLOW`},
		{"R1 open-sys", `1 SubscribeSys IF USER IS "" THEN ALLOW`},
		{"", `1 SubscribeSys IF NOT USER HAS Admin THEN DENY`, `2 SubscribeSys ALLOW`},
		{"R1 untied-client-id!", `1 PublishSys TO TOPIC "$SYS/+" IF CLIENTID IS TOPIC POSITION 2 THEN ALLOW`},

		{"R1 never-decides, R1 constant-condition", `1 Connect IF USER IS "a" AND USER IS "b" THEN ALLOW`},
		{"R1 constant-condition", `1 Connect IF USER IS NOT "a" OR USER IS NOT "b" THEN ALLOW`},
		{"R1 constant-condition", `1 Publish TO TOPIC "a/+" IF USER HAS T OR USER IS TOPIC POSITION 3 THEN ALLOW`},
		{"R1 constant-condition", `1 Connect IF USER HAS T THEN ALLOW ELSE IF USER HAS T AND USER HAS U THEN DENY`},
		{"R1 constant-condition", `1 Connect IF USER HAS T THEN ALLOW ELSE IF NOT USER HAS T THEN DENY ELSE ALLOW`},
		{"", `1 Connect IF USER HAS T THEN ALLOW ELSE IF NOT USER HAS T THEN DENY`},
		{"R1 never-decides?, R1 constant-condition?", `1 Connect IF USER MATCHES REGEX "^a$" AND USER MATCHES REGEX "^b$" THEN ALLOW`},
		{"R1 plain-matches", `1 Connect IF USER MATCHES "dev-.*" THEN ALLOW`},
	} {
		assert.Equal(t, c[0], summary(run(t, lint.Options{}, c[1:]...)), c[1:])
	}
}

func TestWholeLanguage(t *testing.T) {
	const publish, subscribe = `9 Publish TO TOPIC "a/#" ALLOW`, `9 Subscribe TO TOPIC "a/#" ALLOW`
	for _, c := range [][]string{
		{"R2 never-decides R1", `1 Connect IF USER STARTS WITH "dev-" THEN DENY`, `2 Connect IF USER STARTS WITH "dev-1" THEN ALLOW`},
		{"R2 never-decides R1", `1 Connect IF ADDRESS IN "10.0.0.0/8" THEN DENY`, `2 Connect IF ADDRESS IN "10.1.0.0/16" THEN ALLOW`},
		// R2 is for a client whose address is unknown.
		{"", `1 Connect IF ADDRESS IN "10.0.0.0/8" THEN ALLOW`, `2 Connect IF ADDRESS IN "10.1.0.0/16" THEN DENY`},
		{"R1 constant-condition", `1 Connect IF ADDRESS NOT IN "10.0.0.0/8" OR ADDRESS NOT IN "::1" THEN ALLOW`},
		{"R1 constant-condition", `1 Connect IF ADDRESS IN "10.0.0.0/8" AND ADDRESS IN "::1" THEN DENY`},
		{"", `1 Connect IF ADDRESS NOT IN "0.0.0.0/0" AND ADDRESS NOT IN "::/0" THEN DENY`},
		{"", `1 Connect IF ATTRIBUTE a IS "x" AND ATTRIBUTE b IS "y" THEN ALLOW`},
		{"", `1 SubscribeSys IF ADDRESS IN "127.0.0.0/8" OR ATTRIBUTE role IS "ops" OR USER IN GROUP TOPIC POSITION 2 THEN ALLOW`},
		{"R1 open-sys", `1 SubscribeSys IF ADDRESS NOT IN "10.0.0.0/8" THEN ALLOW`},
		{"R1 open-sys", `1 SubscribeSys IF ADDRESS IN "0.0.0.0/0" THEN ALLOW`},
		{"R1 open-sys", `1 SubscribeSys IF ATTRIBUTE role IS NOT "guest" THEN ALLOW`},
		{"R1 open-sys", `1 SubscribeSys IF CLIENTID IS USER THEN ALLOW`},

		{"", `1 PublishRetained TO TOPIC "b/#" DENY`},
		{"", `1 PublishRetained TO TOPIC "+/b" DENY`, publish},
		{"R1 never-decides", `1 PublishRetained TO TOPIC "b/#" DENY`, publish},
		{"R1 never-decides", `1 PublishRetained IF USER HAS T THEN ALLOW`, publish},
		{"", `1 PublishRetained IF USER HAS T THEN ALLOW ELSE DENY`, publish},
		{"", `1 PublishRetained IF USER HAS T THEN ALLOW`, `2 PublishRetained DENY`, publish},
		{"R1 never-decides", `1 PublishRetained TO TOPIC "a/b" ALLOW`, `2 PublishRetained TO TOPIC "a/c" DENY`, publish},
		{"R1 never-decides R2, R1 tie R2", `1 PublishRetained IF USER HAS T THEN ALLOW`, `1 PublishRetained DENY`, publish},
		// "#" meets both the refusal and the grant.
		{"", `1 SubscribeFilter TO TOPIC "b/#" DENY`, subscribe},
		{"R1 never-decides", `1 SubscribeFilter TO TOPIC "b/#" IF NOT FILTER HAS WILDCARD THEN DENY`, subscribe},
		// An exemption does not shadow a refusal of the same pattern, which meets wider filters.
		{"", `1 SubscribeFilter TO TOPIC "a/b" ALLOW`, `2 SubscribeFilter TO TOPIC "a/b" DENY`, subscribe},
		{"R2 never-decides R1", `1 SubscribeFilter TO TOPIC "b/#" DENY`, `2 SubscribeFilter TO TOPIC "a/#" IF FILTER HAS WILDCARD AT POSITION 1 THEN DENY`, subscribe},
		{"R2 never-decides R1, R2 constant-condition?", `1 SubscribeFilter TO TOPIC "b/#" DENY`,
			`2 SubscribeFilter TO TOPIC "a/#" IF FILTER IS "#" AND USER MATCHES REGEX "^a$" AND USER MATCHES REGEX "^b$" THEN DENY`, subscribe},
		{"R1 never-decides, R1 constant-condition", `1 SubscribeFilter TO TOPIC "a/#" IF FILTER IS "b/#" THEN DENY`, subscribe},
	} {
		assert.Equal(t, c[0], summary(run(t, lint.Options{}, c[1:]...)), c[1:])
	}
}

func TestUntiedClientID(t *testing.T) {
	const byID = `9 Publish TO TOPIC "+/#" IF CLIENTID IS TOPIC POSITION 1 THEN ALLOW`
	for _, c := range [][]string{
		{"R1", byID, `9 Subscribe IF CLIENTID IS "gw" THEN ALLOW`},
		{"R1", byID, `1 Connect IF USER HAS Device THEN ALLOW`},
		{"R1", byID, `1 Connect IF CLIENTID IS "" THEN DENY ELSE ALLOW`},
		{"R1", `9 Publish IF USER HAS Admin OR USER HAS Device AND CLIENTID IS TOPIC POSITION 1 THEN ALLOW`},
		{"R1", `9 ShellCommand IF CLIENTID IS NOT "console" THEN DENY ELSE ALLOW`},
		{"R1", `9 Publish IF USER IS NOT "" AND CLIENTID STARTS WITH "gw-" THEN ALLOW`},
		{"R1", byID, `1 Connect IF CLIENTID STARTS WITH "gw-" THEN ALLOW`},
		{"R1", byID, `1 Connect IF CLIENTID IS USER OR USER HAS Device THEN ALLOW`},
		{"R1", byID, `1 Connect IF CLIENTID IS USER OR ADDRESS IN "10.0.0.0/8" THEN ALLOW`},
		{"R1", byID, `1 Connect IF CLIENTID IS USER THEN ALLOW`, `2 Connect IF USER IS "a" THEN ALLOW`},
		{"R1", byID, `1 Connect IF CLIENTID IS "" THEN DENY ELSE IF USER IS "a" THEN ALLOW`},
		{"", byID, `1 Connect IF CLIENTID IS USER OR CLIENTID STARTS WITH USER + ":" THEN ALLOW`},
		{"", byID, `1 Connect IF CLIENTID IS NOT USER THEN DENY`, `2 Connect IF USER HAS Device THEN ALLOW`},
		{"", byID, `1 Connect IF USER IS "a" AND CLIENTID IS NOT "a1" THEN DENY`, `2 Connect IF USER IS "a" THEN ALLOW`},
		{"", `9 Publish IF NOT USER HAS Admin AND CLIENTID IS TOPIC POSITION 1 THEN ALLOW`, `1 Connect IF CLIENTID IS USER OR USER HAS Admin THEN ALLOW`},
		{"", byID, `1 Connect IF CLIENTID IS NOT ATTRIBUTE serial THEN DENY ELSE ALLOW`},
		{"", byID, `1 Connect IF USER IS "a" AND CLIENTID IS "a1" OR USER IS "b" AND CLIENTID IS "b1" THEN ALLOW`},
		{"", byID, `1 Publish IF CLIENTID IS NOT USER THEN DENY`},
		{"", `9 Publish IF USER IS "gw" AND CLIENTID IS TOPIC POSITION 1 THEN ALLOW`},
		{"", `9 Publish IF USER IS TOPIC POSITION 1 AND CLIENTID IS TOPIC POSITION 2 THEN ALLOW`},
		{"", `9 Publish IF TOPIC POSITION 1 IS USER + "-" + CLIENTID THEN ALLOW`},
		{"", `9 Publish IF CLIENTID IS "broken" THEN DENY ELSE ALLOW`},
		{"", `9 Connect IF CLIENTID STARTS WITH "gw-" THEN ALLOW`},
	} {
		advice, finding := "", ""
		if c[0] != "" {
			advice, finding = c[0]+" untied-client-id!", c[0]+" untied-client-id"
		}
		assert.Equal(t, advice, summary(run(t, lint.Options{}, c[1:]...)), c[1:])
		assert.Equal(t, finding, summary(run(t, lint.Options{Strict: true}, c[1:]...)), c[1:])
		assert.Zero(t, run(t, lint.Options{Skip: []lint.Check{lint.UntiedClientID}}, c[1:]...))
	}
}

func TestUntiedClientIDUndecided(t *testing.T) {
	r := run(t, lint.Options{Strict: true, Skip: []lint.Check{lint.ConstantCondition}},
		`9 Publish TO TOPIC "d/+" IF CLIENTID IS TOPIC POSITION 2 THEN ALLOW`,
		`1 Connect IF CLIENTID IS USER OR CLIENTID MATCHES REGEX "^a$" AND CLIENTID MATCHES REGEX "^b$" THEN ALLOW`)
	assert.Equal(t, "R1 untied-client-id?", summary(r))
}

func TestControl(t *testing.T) {
	const all, admin = `1 Publish IF USER IS NOT "" THEN ALLOW`, `5 Publish TO TOPIC "$CONTROL/#" IF USER IS "eve" THEN ALLOW`
	for _, c := range [][]string{
		{"", all, admin},
		{"", `1 Subscribe ALLOW`, `5 Subscribe TO TOPIC "$CONTROL/a/#" DENY`},
		{"", all, `5 Publish TO TOPIC "$CONTROL/#" IF USER IS "eve" THEN DENY ELSE ALLOW`},
		{"R2 never-decides R1", `1 Publish DENY`, admin},
		{"R2 never-decides R1", `1 Publish ALLOW`, `5 Publish TO TOPIC "$CONTROL/topicacl/v1" ALLOW`},
		{"R2 never-decides R1", `1 Publish ALLOW`, `5 Publish TO TOPIC "$CONTROLS/#" ALLOW`},
		{"R2 tie R3", all, `5 Publish TO TOPIC "$CONTROL/#" ALLOW`, `5 Publish TO TOPIC "$CONTROL/a/#" IF USER IS "eve" THEN DENY`},
		{"", all, admin, `5 Publish TO TOPIC "$CONTROL/a/#" IF USER IS "bob" THEN DENY`},
		{"", `5 Publish TO TOPIC "$CONTROL/#" ALLOW`, `5 Publish ALLOW`},
		{"R3 never-decides R1 R2", all, `2 Publish TO TOPIC "$CONTROL/+/#" DENY`, admin},
	} {
		assert.Equal(t, c[0], summary(run(t, lint.Options{}, c[1:]...)), c[1:])
	}
}

// Whether a rule is redundant does not depend on its name.
func TestPeers(t *testing.T) {
	const narrow, wide = `1 Publish TO TOPIC "a/b/#" IF USER IS "u" THEN ALLOW`, `1 Publish TO TOPIC "a/#" IF USER IS "u" THEN ALLOW`
	for _, c := range [][]string{
		{"R1 never-decides R2", narrow, wide},
		{"R2 never-decides R1", wide, narrow},
		{"R2 never-decides R1", wide, wide},
		{"R1 never-decides R2, R3 never-decides R2", narrow, wide, wide},
		{"R1 never-decides R3, R2 never-decides R3", narrow, wide, `1 Publish ALLOW`},
		{"R1 never-decides R2 R3", `1 Publish TO TOPIC "a/+" DENY`, `1 Publish IF USER HAS T THEN DENY`, `1 Publish IF NOT USER HAS T THEN DENY`},
		{"R1 never-decides R2", `1 Publish TO TOPIC "a" IF USER HAS T THEN ALLOW ELSE DENY`, `1 Publish IF USER HAS T THEN ALLOW ELSE DENY`},
		{"", narrow, `2 Publish ALLOW`},
		{"", narrow, `1 Publish IF USER HAS T THEN ALLOW`},
		{"", `1 Publish TO TOPIC "a" IF USER HAS T THEN ALLOW ELSE DENY`, `1 Publish IF USER HAS T THEN ALLOW`},
	} {
		assert.Equal(t, c[0], summary(run(t, lint.Options{}, c[1:]...)), c[1:])
	}
}

// Rules of other priorities are no peers, and must not use up the work.
func TestPeersAmongManyPriorities(t *testing.T) {
	var rules []string
	for i := range 500 {
		rules = append(rules, fmt.Sprintf(`%d Publish TO TOPIC "a/b" IF USER HAS T%[1]d THEN ALLOW`, 2+i))
	}
	rules = append(rules, `1 Publish TO TOPIC "a/+" IF USER HAS T THEN ALLOW`, `1 Publish TO TOPIC "a/#" IF USER HAS T THEN ALLOW`)
	assert.Equal(t, "R501 never-decides R502", summary(run(t, lint.Options{Work: 1}, rules...)))
}

func TestEmptyPolicy(t *testing.T) {
	if r := runAll(t, lint.Options{}); assert.Len(t, r.Findings, 1) {
		assert.Equal(t, lint.EmptyPolicy, r.Findings[0].Check)
	}
}

func TestOpenAll(t *testing.T) {
	const all = `9 Publish TO TOPIC "#" ALLOW`
	for _, c := range [][]string{
		{"R1 open-all", all},
		{"R1 open-all", `9 Subscribe IF USER IS "guest" THEN DENY ELSE ALLOW`},
		{"R1 open-all", `9 Subscribe TO TOPIC "+/#" IF USER IS "" THEN ALLOW`},
		{"R1 open-all", all, `1 Publish TO TOPIC "any/#" DENY`},
		{"R1 open-all", all, `1 Connect IF USER HAS Barred THEN DENY ELSE ALLOW`},
		{"", all, `1 Connect IF USER IS NOT "" THEN ALLOW`},
		{"", all, `1 Connect IF USER HAS Device OR ADDRESS IN "::1" THEN ALLOW`},
		{"", all, `1 Publish IF USER IS "" THEN DENY`},
		{"", `9 Publish IF USER IS NOT "" THEN ALLOW`},
		{"", `9 Subscribe TO TOPIC "news/#" ALLOW`},
		{"", `9 Subscribe IF TOPIC POSITION 2 IS "news" OR USER IS TOPIC POSITION 1 THEN ALLOW`},
	} {
		assert.Equal(t, c[0], summary(runAll(t, lint.Options{}, c[1:]...)), c[1:])
	}
}

func TestOnlyRestricts(t *testing.T) {
	const guard = `1 Publish TO TOPIC "a/#" IF USER HAS T THEN ALLOW ELSE DENY`
	for _, c := range [][]string{
		{"R1 only-restricts!", guard, `1 Subscribe TO TOPIC "a/#" DENY`, `1 ShellCommand IF USER HAS T THEN ALLOW`},
		{"R1 only-restricts!", `1 Publish TO TOPIC "#" IF USER HAS T THEN DENY`},
		{"", guard, `1 Subscribe TO TOPIC "a/#" ALLOW`},
		{"", guard, `2 Publish TO TOPIC "#" DENY`},
		{"", `1 Connect IF USER HAS T THEN ALLOW ELSE DENY`},
	} {
		assert.Equal(t, c[0], summary(runAll(t, lint.Options{Strict: true}, c[1:]...)), c[1:])
	}
}

func TestPlaceholders(t *testing.T) {
	for rule, form := range map[string]string{ // "" for no finding
		`TO TOPIC "in/%c/#" ALLOW`:                        `TO TOPIC "in/+/#" and IF CLIENTID IS TOPIC POSITION 2`,
		`TO TOPIC "%u/gw-${clientid}" ALLOW`:              `TO TOPIC "+/+" and IF USER IS TOPIC POSITION 1 AND TOPIC POSITION 2 IS "gw-" + CLIENTID`,
		`TO TOPIC "in/${username}" DENY`:                  `IF USER IS TOPIC POSITION 2`,
		`TO TOPIC "in/{{ client_id }}" ALLOW`:             `IF CLIENTID IS TOPIC POSITION 2`,
		`TO TOPIC "in/${{username}}" ALLOW`:               `IF USER IS TOPIC POSITION 2`,
		`TO TOPIC "in/{client_id}" ALLOW`:                 `IF CLIENTID IS TOPIC POSITION 2`,
		`TO TOPIC "in/${client_attrs.site}" ALLOW`:        `IF ATTRIBUTE site IS TOPIC POSITION 2`,
		`TO TOPIC "in/*/log/*" DENY`:                      `TO TOPIC "in/+/log/#"`,
		`TO TOPIC "in/pump*" DENY`:                        `TO TOPIC "in/+", where "+" is any one level and "#" all that remain; that covers more`,
		`IF USER IS "*" THEN ALLOW`:                       `IS NOT "" for any name`,
		`IF USER IS NOT "gw-*" THEN ALLOW`:                `write STARTS WITH "gw-", or NOT STARTS WITH for the opposite`,
		`IF USER IS NOT "*" THEN DENY`:                    `IS "" for none`,
		`IF CLIENTID IS NOT "%u" THEN DENY`:               `write USER in place of "%u"`,
		`IF NOT (USER HAS T OR USER IS "gw-*") THEN DENY`: `write STARTS WITH "gw-"`,
		`IF USER IS "*-gw" THEN DENY`:                     `MATCHES REGEX`,
		`IF CLIENTID IS "%u-1" THEN DENY`:                 `write USER + "-1" in place of "%u-1"`,
		`IF CLIENTID STARTS WITH "%u:" THEN DENY`:         `write USER + ":" in place of "%u:"`,
		`IF TOPIC POSITION 2 IS "%u" THEN ALLOW`:          `write USER in place of "%u"`,
		`IF TOPIC POSITION 2 IS "*" THEN ALLOW`:           `"+" for that level`,
		`IF CLIENTID MATCHES REGEX "^%u-.*" THEN DENY`:    `a test that joins names`,
		`IF USER MATCHES REGEX "^a{2}b*$" THEN DENY`:      "",
		`TO TOPIC "caf%c3%a9/100%/{1}/$aws/+" ALLOW`:      "",
		`IF CLIENTID STARTS WITH USER + ":" THEN ALLOW`:   "",
	} {
		r := run(t, lint.Options{}, "1 Publish "+rule)
		if form == "" {
			assert.Empty(t, r.Findings, rule)
		} else if assert.Equal(t, "R1 placeholder", summary(r), rule) {
			assert.Contains(t, r.Findings[0].Message, form)
		}
	}
}

func TestUnheldAttributes(t *testing.T) {
	users := map[string]usersfile.User{"ana": {Attributes: map[string]string{"site": "north", "floor": ""}}}
	r := runWith(t, users,
		`1 Publish IF ATTRIBUTE site IS "south" OR ATTRIBUTE Site IS TOPIC POSITION 2 OR USER IS ATTRIBUTE floor + ATTRIBUTE floor THEN ALLOW`)
	require.Len(t, r.Findings, 2)
	assert.Equal(t, `no user has the attribute "Site"; did you mean "site"?`, r.Findings[0].Message)
	assert.Equal(t, `no user has the attribute "floor"`, r.Findings[1].Message)
}

func TestAnchors(t *testing.T) {
	for source, loose := range map[string]string{
		`^a$`: "", `^(a|b)$`: "", `^a$|^b$`: "", `^ab$|^ac$`: "", `\Aa\z`: "", `^dev-.*`: "", `.*-gw$`: "", `(?i)^a$`: "", `^$`: "",
		`[+#]`: "", `/|^\$`: "", `[a-z]`: "either end", `[!-~]`: "either end", `-*`: "either end",
		`a`: "either end", `^a|b$`: "either end", `(?m)^a$`: "either end", `^a`: "its end", `a$`: "its start", `^a\$`: "its end",
	} {
		r := run(t, lint.Options{Skip: []lint.Check{lint.ConstantCondition}}, `1 Connect IF USER MATCHES REGEX "`+source+`" THEN ALLOW`)
		if loose == "" {
			assert.Empty(t, r.Findings, source)
		} else if assert.Len(t, r.Findings, 1, source) {
			assert.Contains(t, r.Findings[0].Message, "not anchored at "+loose)
		}
	}
}

func TestTags(t *testing.T) {
	for tag, typo := range map[string]bool{
		"AllowedUserManagement": false, "AllowedRuleManagement": false, "Operator": false, "AllowedAgentRead": false,
		"AllowedAgentReed": true, "AllowedAgentAproval": true, "allowedAgentManagement": true,
		"allowedusermanagement": true, "AllowedUserManagment": true, "AllowedUserMangaement": true,
		"AllowedUsersManagement": true, "АllowedUserManagement": true,
	} {
		r := run(t, lint.Options{}, "1 Connect IF USER HAS "+tag+" THEN ALLOW")
		assert.Equal(t, typo, summary(r) == "R1 tag-typo", tag)
	}

	users := map[string]usersfile.User{"ana": {Tags: []string{"Operator"}, Groups: []string{"plant"}}}
	r := runWith(t, users, `1 Connect IF USER HAS Operator OR USER HAS operator OR USER IN GROUP "Operator" OR USER IN GROUP "plant" THEN ALLOW`)
	require.Len(t, r.Findings, 2)
	assert.Equal(t, `no user has the tag "operator"; did you mean "Operator"?`, r.Findings[0].Message)
	assert.Equal(t, `no user is in the group "Operator"`, r.Findings[1].Message)
}

// A wide filter meets every grant, so the search must start with the near ones.
func TestManyRefusalsNeedLittleWork(t *testing.T) {
	var rules []string
	for i := range 300 {
		rules = append(rules, fmt.Sprintf(`1 Subscribe TO TOPIC "r%d/#" ALLOW`, i),
			fmt.Sprintf(`1 SubscribeFilter TO TOPIC "r%d/+/#" IF FILTER HAS WILDCARD AT POSITION 2 THEN DENY`, i))
	}
	assert.Empty(t, summary(run(t, lint.Options{Work: 100_000}, rules...)))
}

func TestLockout(t *testing.T) {
	assert.Equal(t, "R1 lockout, R2 never-decides R1", summary(runAll(t, lint.Options{}, `1 Connect DENY`, `2 Connect ALLOW`)))
	assert.Empty(t, summary(runAll(t, lint.Options{}, `1 Connect IF USER HAS T THEN DENY`, `2 Connect ALLOW`)))
}

// Each of these rules decides only for a client with all the tags before its own.
func TestWorkLimitIsNoFinding(t *testing.T) {
	var rules []string
	for i := range 60 {
		rules = append(rules, fmt.Sprintf("%d Connect IF NOT USER HAS T%[1]d THEN DENY", i))
	}
	assert.Zero(t, run(t, lint.Options{}, rules...))

	r := run(t, lint.Options{Work: 1}, rules...)
	assert.Empty(t, r.Findings)
	require.NotEmpty(t, r.Doubts)
	assert.Equal(t, logic.OutOfWork, r.Doubts[0].Why)
}

// A proof that is kept for later rules must not be used against a stronger one.
func TestRecalledShadows(t *testing.T) {
	r := run(t, lint.Options{},
		`5 Connect IF USER HAS A THEN DENY`, `5 Connect IF USER HAS B AND NOT USER HAS A THEN DENY`, `5 Connect IF NOT USER HAS B THEN DENY`,
		`9 Connect IF NOT USER HAS X THEN ALLOW`, `9 Connect IF NOT USER HAS Y THEN ALLOW`,
		`1 Connect IF NOT USER HAS P THEN ALLOW`, `2 Connect IF NOT USER HAS Q THEN ALLOW`, `3 Connect IF NOT USER HAS R THEN ALLOW`,
		`4 Connect IF USER HAS Z THEN ALLOW`,
		`1 ShellCommand IF NOT USER HAS P THEN ALLOW`, `2 ShellCommand IF NOT USER HAS Q THEN ALLOW`, `3 ShellCommand IF NOT USER HAS R THEN ALLOW`,
		`9 ShellCommand ALLOW`)
	assert.Equal(t, "R4 never-decides R1 R2 R3, R5 never-decides R1 R2 R3", summary(r))
}
