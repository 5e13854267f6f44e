package dsl_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/limit"
)

// assertFault checks that the first error in text is at its "‸" and says want.
func assertFault(t *testing.T, text, want string) {
	t.Helper()
	before, after, marked := strings.Cut(expand(text), "‸")
	require.True(t, marked)
	got := faults(t, "p.lot", before+after)[0]
	lines := strings.Split(before, "\n")
	assert.Equal(t, dsl.Position{File: "p.lot", Line: len(lines), Column: len([]rune(lines[len(lines)-1])) + 1}, got.Position, "%.200q", text)
	assert.Contains(t, got.Msg, want, "%.200q", text)
}

func TestErrors(t *testing.T) {
	const (
		priority = "DEFINE RULE R WITH PRIORITY "
		scope    = priority + "1 FOR "
		cond     = head + "IF "
		form     = scope + "SubscribeFilter IF "
	)
	for _, c := range [][2]string{
		{"‸DEFIN RULE", "did you mean DEFINE?"},
		{"DEFINE ‸RUEL R", `unknown entity "RUEL"; did you mean RULE?`},
		{"DEFINE‸\n\n", "found the end of the text"},
		{`DEFINE RULE ‸"R"`, "expected the rule's name"},
		{"DEFINE RULE R WITH ‸PRIORITYY 1", "did you mean PRIORITY?"},
		{priority + "‸2147483648", "from 0 to 2147483647"},
		{priority + "‸18446744073709551617", "from 0 to 2147483647"},
		{priority + "‸-1", "from 0 to"},
		{priority + "‸1.5", "whole number"},
		{scope + "‸UserManagmentRemove", "did you mean UserManagementRemove?"},
		{scope + "‸PublishPayload", "PublishPayload scope is not supported"},
		{scope + `Connect ‸TO TOPIC "a"`, "Connect, which has no topics"},
		{scope + "Connect IF USER IS ‸TOPIC POSITION 1", "Connect, which has no topics"},
		{scope + `PublishSys TO TOPIC ‸"$SYSTEM/#"`, "must start with the level $SYS"},
		{head + `‸TOPIC "a" DENY`, "expected TO TOPIC"},
		{head + `TO TOPIC ‸"" DENY`, "the pattern is empty"},
		{head + `TO TOPIC ‸"$share/g/a"`, "the real topic"},
		{head + `TO TOPIC ‸"a/#/b"`, `"#" must be`},
		{head + `TO TOPIC ‸"a#"`, `"#" must be`},
		{head + `TO TOPIC ‸"+/a+"`, `"+" must be`},
		{head + `TO TOPIC ‸'a'`, "a single quote"},
		{head + "TO TOPIC ‸\"a\nb\" DENY", "not closed on its line"},
		{head + `TO TOPIC ‸"a” DENY`, "a curly quote does not close"},
		{head + "TO TOPIC \"a‸\x00\" DENY", "NUL"},
		{head + "TO TOPIC \"caf‸\xe9\" DENY", "save the file as UTF-8"},
		{head + "TO TOPIC \"a‸\u200b\" DENY", "invisible character (U+200B)"},
		{head + "TO TOPIC \"a‸\u202e\" DENY", "text-direction control"},
		{head + "ALLOW ‸ELSE DENY", "after the rule's last verdict"},
		{head + "ALLOW ‸--note", "needs a space"},
		{head + "ALLOW ‸– note", "typographic dash"},
		{cond + `USER IS "a” OR USER IS ‸“b" THEN DENY`, "quotes are mixed"},
		{cond + "USER HAS caf‸\xe9 THEN DENY", "save the file as UTF-8"},
		{cond + "USER HAS A‸\u3164 THEN DENY", "invisible character"},
		{cond + "USER HAS A THEN DENY ‸ELS ALLOW", "did you mean ELSE?"},
		{cond + "USER HAS A THEN ‸IF", "expected ALLOW or DENY"},
		{cond + "(USER HAS A ‸THEN DENY", `or ")"`},
		{cond + "CLIENTID ‸HAS A", "IS or MATCHES after CLIENTID"},
		{cond + "‸CLIENT_ID IS", "did you mean CLIENTID?"},
		{cond + `USER NOT ‸IS "a"`, "expected MATCHES"},
		{cond + `USER MATCHES ‸REGEXP "a"`, "did you mean REGEX?"},
		{cond + `USER MATCHES REGEX ‸"(?=a)"`, "invalid regular expression"},
		{cond + "USER IS TOPIC POSITION ‸0", "from 1 to 64"},
		{cond + "USER IS TOPIC POSITION ‸65", "from 1 to 64"},
		{cond + `TOPIC POSITION 1 IS USER + ‸"a/b"`, "a topic level cannot hold"},
		{cond + `‸ATTRIBUTES a IS "b"`, "did you mean ATTRIBUTE?"},
		{cond + `ATTRIBUTE ‸"" IS "b"`, "key is empty"},
		{cond + `ATTRIBUTE ‸7 IS "b"`, "expected the attribute's key"},
		{cond + `ATTRIBUTE a ‸HAS b`, "after ATTRIBUTE"},
		{cond + `CLIENTID IS ‸USR`, "did you mean USER?"},
		{cond + `CLIENTID IS USER + ‸THEN`, "expected a string, USER"},
		{cond + `CLIENTID STARTS ‸USER`, "expected WITH"},
		{cond + `ADDRESS ‸IS "::1"`, "expected IN"},
		{cond + `ADDRESS IN ‸"10.1.2.3/8"`, `did you mean "10.0.0.0/8"?`},
		{cond + `ADDRESS IN ‸"::ffff:10.1.2.3/104"`, `did you mean "10.0.0.0/8"?`},
		{cond + `ADDRESS IN ‸"::ffff:0:0/95"`, "host bits"},
		{cond + `ADDRESS IN ‸"10.0.0.0/33"`, "no IP address"},
		{cond + `ADDRESS IN ‸"010.0.0.1"`, "no IP address"},
		{cond + `ADDRESS IN ‸"localhost"`, "no IP address"},
		{cond + `ADDRESS IN ‸""`, "no IP address"},
		{cond + `ADDRESS IN ‸"fe80::1%eth0"`, "has a zone"},
		{cond + `‸FILTER IS "#"`, "only to SubscribeFilter"},
		{scope + "Connect IF USER IN GROUP ‸TOPIC POSITION 1", "Connect, which has no topics"},
		{form + "USER IS ‸TOPIC POSITION 1", "does not apply to SubscribeFilter"},
		{form + "USER IN GROUP ‸TOPIC POSITION 1", "does not apply to SubscribeFilter"},
		{form + `FILTER IS ‸"a#"`, "no topic filter"},
		{form + `FILTER IS ‸""`, "no topic filter"},
		{form + `FILTER IS NOT ‸"$share/g/#"`, "leave that out"},
		{form + "FILTER HAS ‸WILDCARDS", "did you mean WILDCARD?"},
		{form + "FILTER HAS WILDCARD AT POSITION ‸0", "from 1 to 64"},
		{cond + `NOT ‸topic exists "a"`, "TOPIC EXISTS is not supported"},
		{cond + `USER IS ‸GET TOPIC "a"`, "GET TOPIC is not supported"},
		{cond + "‸PAYLOAD IS M", "PAYLOAD is not supported"},
		{cond + `‸ENDPOINT IS "a"`, "ENDPOINT is not supported"},
	} {
		assertFault(t, c[0], c[1])
	}
}

func TestEveryFaultyRuleIsReportedOnce(t *testing.T) {
	var lines []int
	for _, e := range faults(t, "p.lot", expand(head+"IF\n<A>\n"+head+"\"\n oops\n  define x\n<B> ?\n<A>\n/*")) {
		lines = append(lines, e.Line)
	}
	assert.Equal(t, []int{2, 3, 5, 6, 8}, lines)

	many := faults(t, "p.lot", strings.Repeat("DEFINE x\n", 1000))
	assert.Len(t, many, limit.Errors)
	assert.ErrorContains(t, many, "too many errors")
}

func TestErrorIsShortAndHarmless(t *testing.T) {
	long := strings.Repeat("é", 5000)
	err := faults(t, "p\x1b.lot", "/* "+long+"\x1b[2J\t*/ \a "+long)
	assert.Equal(t, "p<U+001B>.lot:1:5012: unexpected character: a control character (U+0007)\n"+
		"    ..."+long[:92]+"<U+001B>[2J    */ <U+0007> "+long[:98]+"...\n"+
		strings.Repeat(" ", 4+3+46+18)+"^", err.Error())
}

func TestLimits(t *testing.T) {
	rule := func(cond string) string { return head + "IF " + cond + " THEN DENY\n" }
	regex := func(expr string) string { return rule(`USER MATCHES REGEX "` + expr + `"`) }
	for name, c := range map[string]struct {
		limit int
		text  func(n int) string
	}{
		"levels": {limit.Levels, func(n int) string { return head + `TO TOPIC "` + strings.Repeat("/", n-1) + `" DENY` }},
		"string": {limit.TopicBytes, func(n int) string { return rule(`USER IS "` + strings.Repeat("a", n) + `"`) }},
		"name":   {limit.TopicBytes, func(n int) string { return rule("USER HAS " + strings.Repeat("a", n)) }},
		"NOT":    {limit.Nesting, func(n int) string { return rule(strings.Repeat("NOT ", n) + "USER HAS a") }},
		"parentheses": {limit.Nesting, func(n int) string {
			return rule(strings.Repeat("(", n) + "USER HAS a" + strings.Repeat(")", n))
		}},
		"ELSE IF":    {limit.RuleTests, func(n int) string { return head + strings.Repeat("IF USER HAS a THEN DENY ELSE ", n) + "DENY" }},
		"parts":      {limit.RuleTests, func(n int) string { return rule("TOPIC POSITION 1 IS USER" + strings.Repeat("+USER", n-1)) }},
		"regex text": {limit.RegexBytes, func(n int) string { return regex(strings.Repeat("a", n)) }},
		"regex size": {limit.RegexSize, func(n int) string { return regex(fmt.Sprintf("a{1000}b{%d}", n-1004)) }},
		"regexes": {limit.Regexes, func(n int) string {
			var b strings.Builder
			for i := range n {
				b.WriteString(regex(fmt.Sprintf(`^dev-%d-[0-9a-f]{32}$`, i)))
			}
			return b.String()
		}},
	} {
		_, err := dsl.Parse("p.lot", []byte(c.text(c.limit)))
		assert.NoError(t, err, name)
		assert.ErrorContains(t, faults(t, "p.lot", c.text(c.limit+1)), fmt.Sprintf("limit of %d", c.limit), name)
	}
	assert.ErrorContains(t, faults(t, "p.lot", head+"IF "+strings.Repeat("(", 1<<20)), "nested deeper")

	for _, costly := range []string{`^\pL{900}$`, "(?i)" + strings.Repeat(`[B-\x{1e942}]`, 70), "(?i)" + strings.Repeat(`[A-\777]`, 120)} {
		var b strings.Builder
		for i := range 100 {
			b.WriteString(regex(fmt.Sprint(costly, i)))
		}
		assert.ErrorContains(t, faults(t, "p.lot", b.String()), "together larger than the limit")
	}
}
