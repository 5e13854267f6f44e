package lint_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/cmd/aclctl/internal/analysis/analysistest"
	"github.com/topicacl/topicacl/cmd/aclctl/internal/lint"
	"github.com/topicacl/topicacl/cmd/aclctl/internal/logic"
	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/internal/files/usersfile"
)

// run lints rules R1, R2 and so on, each given as "PRIORITY SCOPE ... BODY".
func run(t *testing.T, opts lint.Options, rules ...string) lint.Report {
	t.Helper()
	var text strings.Builder
	for i, r := range rules {
		priority, rest, _ := strings.Cut(r, " ")
		fmt.Fprintf(&text, "DEFINE RULE R%d WITH PRIORITY %s FOR %s\n", i+1, priority, rest)
	}
	return lint.Run(analysistest.Load(t, decide.Abstain, text.String()), opts)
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
		{"", `1 PublishSys TO TOPIC "$SYS/+" IF CLIENTID IS TOPIC POSITION 2 THEN ALLOW`},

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
		"AllowedUserManagement": false, "AllowedRuleManagement": false, "Operator": false,
		"allowedusermanagement": true, "AllowedUserManagment": true, "AllowedUserMangaement": true,
		"AllowedUsersManagement": true, "АllowedUserManagement": true,
	} {
		r := run(t, lint.Options{}, "1 Connect IF USER HAS "+tag+" THEN ALLOW")
		assert.Equal(t, typo, summary(r) == "R1 tag-typo", tag)
	}

	users := map[string]usersfile.User{"ana": {Tags: []string{"Operator"}, Groups: []string{"plant"}}}
	r := run(t, lint.Options{Users: users}, `1 Connect IF USER HAS Operator OR USER HAS operator OR USER IN GROUP "Operator" OR USER IN GROUP "plant" THEN ALLOW`)
	require.Len(t, r.Findings, 2)
	assert.Equal(t, `no user has the tag "operator"; did you mean "Operator"?`, r.Findings[0].Message)
	assert.Equal(t, `no user is in the group "Operator"`, r.Findings[1].Message)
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
