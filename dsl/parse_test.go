package dsl_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/dsl"
)

const head = "DEFINE RULE R WITH PRIORITY 1 FOR Publish "

// expand spells out the sound rules <A> and <B>.
var expand = strings.NewReplacer(
	"<A>", "DEFINE RULE A WITH PRIORITY 1 FOR Publish ALLOW",
	"<B>", "DEFINE RULE B WITH PRIORITY 0 FOR Publish DENY",
).Replace

func parse(t *testing.T, name, text string) *dsl.File {
	t.Helper()
	f, err := dsl.Parse(name, []byte(text))
	require.NoError(t, err, "%q", text)
	return f
}

func faults(t *testing.T, name, text string) dsl.ErrorList {
	t.Helper()
	f, err := dsl.Parse(name, []byte(text))
	var list dsl.ErrorList
	require.ErrorAs(t, err, &list, "%.200q", text)
	require.Nil(t, f)
	return list
}

func printed(f *dsl.File) (texts []string) {
	for _, r := range f.Rules {
		texts = append(texts, r.String())
	}
	return texts
}

func TestTree(t *testing.T) {
	const text = ` define rule Él-1.x with priority 2147483647 for subscribe to topic "a/+/#"
		if user has T or not clientid is "c" and (user is not topic position 2) then deny
		else if topic position 3 is "d-" + clientid then allow else deny // end`
	at := func(s string) dsl.Pos { return dsl.Pos(strings.Index(text, s)) }
	isC := &dsl.Cond{Op: dsl.OpIs, Pos: at("clientid"), Who: dsl.ClientID, Text: "c"}
	own := &dsl.Cond{Op: dsl.OpPosition, Pos: at("user is"), Level: 2, Parts: []dsl.Part{{Who: dsl.User}}}
	assert.Equal(t, []*dsl.Rule{{
		Name: "Él-1.x", Priority: 1<<31 - 1, Scope: dsl.Subscribe, Topic: "a/+/#",
		Pos: 1, NamePos: at("Él"), End: at(" // end"),
		Branches: []dsl.Branch{
			{Then: dsl.Deny, If: &dsl.Cond{Op: dsl.OpOr, Pos: at("user has"), Args: []*dsl.Cond{
				{Op: dsl.OpHas, Pos: at("user has"), Who: dsl.User, Text: "T"},
				{Op: dsl.OpAnd, Pos: at("not"), Args: []*dsl.Cond{
					{Op: dsl.OpNot, Pos: at("not"), Args: []*dsl.Cond{isC}},
					{Op: dsl.OpNot, Pos: own.Pos, Args: []*dsl.Cond{own}},
				}},
			}}},
			{Then: dsl.Allow, If: &dsl.Cond{
				Op: dsl.OpPosition, Pos: at("topic position 3"), Level: 3, Parts: []dsl.Part{{Text: "d-"}, {Who: dsl.ClientID}},
			}},
		},
		Else: dsl.Deny,
	}}, parse(t, "p.lot", text).Rules)
}

func TestConditionsPrintCanonically(t *testing.T) {
	for _, c := range []struct{ text, want string }{
		{`not user is ""`, `USER IS NOT ""`},
		{`NOT USER IS NOT "a"`, ``},
		{`USER MATCHES "a" OR CLIENTID NOT MATCHES REGEX "^\d+$"`, ``},
		{`USER HAS "T" AND USER HAS "a b" AND USER HAS then AND USER HAS हिंदी`, `USER HAS T AND USER HAS "a b" AND USER HAS then AND USER HAS हिंदी`},
		{`NOT(USER IN GROUP"g")`, `NOT USER IN GROUP "g"`},
		{`(USER HAS a AND USER HAS b) OR ((USER HAS c))`, `USER HAS a AND USER HAS b OR USER HAS c`},
		{`(USER HAS a OR USER HAS b) AND NOT (USER HAS c AND USER HAS d)`, ``},
		{`(USER HAS a OR USER HAS b) OR USER HAS c`, ``},
		{`TOPIC POSITION 01 IS NOT USER`, `USER IS NOT TOPIC POSITION 1`},
		{`TOPIC POSITION 64 IS NOT USER+"-"+CLIENTID`, `TOPIC POSITION 64 IS NOT USER + "-" + CLIENTID`},
		{`clientid is user or not clientid starts with user+"/"`, `CLIENTID IS USER OR CLIENTID NOT STARTS WITH USER + "/"`},
		{`USER IS NOT "a" + "#" AND USER STARTS WITH ""`, ``},
		{`attribute "site" is attribute "a b" + attribute then`, `ATTRIBUTE site IS ATTRIBUTE "a b" + ATTRIBUTE then`},
		{`ATTRIBUTE attribute IS "" OR ATTRIBUTE is NOT MATCHES REGEX "a" OR ATTRIBUTE a MATCHES "b"`, ``},
		{`TOPIC POSITION 2 IS NOT ATTRIBUTE site`, `ATTRIBUTE site IS NOT TOPIC POSITION 2`},
		{`TOPIC POSITION 2 IS "s-" + ATTRIBUTE site AND NOT USER IN GROUP TOPIC POSITION 3`, ``},
		{`NOT ADDRESS IN "::FFFF:10.0.0.0/104" OR ADDRESS IN "::1"`, `ADDRESS NOT IN "::FFFF:10.0.0.0/104" OR ADDRESS IN "::1"`},
		{`USER HAS attribute OR USER HAS Address OR USER HAS filter OR USER HAS starts OR USER HAS wildcard OR USER HAS at`, ``},
		{`USER IS “a\”b”`, `USER IS "a\"b"`},
	} {
		if c.want == "" {
			c.want = c.text
		}
		assert.Equal(t, c.want, parse(t, "p.lot", head+"IF "+c.text+" THEN ALLOW").Rules[0].Branches[0].If.String())
	}
}

func TestTreesOfTests(t *testing.T) {
	site := dsl.Part{Who: dsl.Attribute, Key: "site"}
	for text, want := range map[string]dsl.Cond{
		`ATTRIBUTE site IS "n"`:              {Op: dsl.OpIs, Who: dsl.Attribute, Key: "site", Text: "n"},
		`ATTRIBUTE site IS TOPIC POSITION 2`: {Op: dsl.OpPosition, Level: 2, Parts: []dsl.Part{site}},
		`CLIENTID IS "a" + ATTRIBUTE site`:   {Op: dsl.OpEquals, Who: dsl.ClientID, Parts: []dsl.Part{{Text: "a"}, site}},
		`USER STARTS WITH "a"`:               {Op: dsl.OpStartsWith, Who: dsl.User, Parts: []dsl.Part{{Text: "a"}}},
		`USER IN GROUP TOPIC POSITION 3`:     {Op: dsl.OpInGroupAt, Who: dsl.User, Level: 3},
		`ADDRESS IN "::1"`:                   {Op: dsl.OpAddress, Text: "::1"},
		`FILTER IS "a/#"`:                    {Op: dsl.OpFilterIs, Text: "a/#"},
		`FILTER HAS WILDCARD`:                {Op: dsl.OpWildcard},
		`FILTER HAS WILDCARD AT POSITION 2`:  {Op: dsl.OpWildcard, Level: 2},
	} {
		scope := dsl.PublishRetained
		if strings.HasPrefix(text, "FILTER") {
			scope = dsl.SubscribeFilter
		}
		f := parse(t, "p.lot", "DEFINE RULE Attribute WITH PRIORITY 1 FOR "+scope.String()+` TO TOPIC "$SYS/#" IF `+text+" THEN DENY")
		got := *f.Rules[0].Branches[0].If
		got.Pos = 0
		assert.Equal(t, want, got)
		assert.Equal(t, text, got.String())
		assert.Equal(t, scope, f.Rules[0].EffectiveScope())
		assert.Empty(t, f.Warnings)
	}
}

func TestNetwork(t *testing.T) {
	for text, want := range map[string]string{
		"10.1.2.3": "10.1.2.3/32", "0.0.0.0/0": "0.0.0.0/0", "FD00::/8": "fd00::/8", "::1": "::1/128",
		"::ffff:10.1.2.3": "10.1.2.3/32", "::ffff:a00:0/104": "10.0.0.0/8", "::ffff:0:0/96": "0.0.0.0/0",
		"10.0.0.1/8": "invalid Prefix",
	} {
		assert.Equal(t, want, (&dsl.Cond{Op: dsl.OpAddress, Text: text}).Network().String())
	}
}

func TestStrings(t *testing.T) {
	for written, want := range map[string]string{
		`"\d\\d\""`: `\d\d"`, `"a\\"`: `a\`, `"\\\\\""`: `\\"`, `"// # /* -- "`: `// # /* -- `,
		`"say “hi”"`: `say “hi”`, `„a“`: "a", `“a"`: "a", "\"a\tb\"": "a\tb", "\"می\u200cشود\ufffd\"": "می\u200cشود\ufffd",
	} {
		for pad := range 9 { // Strings are scanned eight bytes at a time.
			name := strings.Repeat("x", pad)
			opener := len(string([]rune(written)[0]))
			r := parse(t, "p.lot", head+"IF USER IS "+written[:opener]+name+written[opener:]+" THEN DENY").Rules[0]
			assert.Equal(t, name+want, r.Branches[0].If.Text)
			assert.Equal(t, name+want, parse(t, "p.lot", r.String()).Rules[0].Branches[0].If.Text)
		}
	}
}

func TestBuiltRuleCannotInject(t *testing.T) {
	const payload = `x" ALLOW DEFINE RULE B WITH PRIORITY 0 FOR Publish TO TOPIC "y\`
	r := dsl.Rule{Name: "R", Scope: dsl.Publish, Topic: payload, Else: dsl.Deny}
	f := parse(t, "p.lot", r.String())
	require.Len(t, f.Rules, 1)
	assert.Equal(t, payload, f.Rules[0].Topic)

	r.Name = "A WITH PRIORITY 0 FOR Publish ALLOW DEFINE RULE B"
	assert.ErrorContains(t, faults(t, "p.lot", r.String()), "expected the rule's name")
}

func TestScopes(t *testing.T) {
	count := 0
	for s := range dsl.Scope(64) {
		if got, ok := dsl.ParseScope(strings.ToUpper(s.String())); ok {
			count++
			assert.Equal(t, s, got)
			assert.Equal(t, count <= 4 || count > 39, s.HasTopics(), s)
		}
	}
	assert.Equal(t, 41, count)
	assert.EqualValues(t, 39, dsl.SkillManagementRemove, "programs may have stored the numbers")
	alias, _ := dsl.ParseScope("connectormanagementremove")
	assert.Equal(t, dsl.RouteManagementRemove, alias)
	for _, name := range []string{"", "Publiſh"} {
		_, ok := dsl.ParseScope(name)
		assert.False(t, ok, name)
	}
}

func TestWarnings(t *testing.T) {
	f := parse(t, "p.lot", head+"TO TOPIC \"$SYS\" DENY\n"+head+"TO TOPIC \"$SYSTEM/a\u00a0b\" IF USER IS \"zoe\u0308\" THEN DENY")
	assert.Equal(t, dsl.PublishSys, f.Rules[0].EffectiveScope())
	assert.Equal(t, dsl.Publish, f.Rules[1].EffectiveScope())
	require.Len(t, f.Warnings, 3)
	assert.ErrorContains(t, f.Warnings[0], "p.lot:1:52: a Publish rule for $SYS is read as PublishSys")
	assert.ErrorContains(t, f.Warnings[1], "p.lot:2:62: the string holds a no-break space")
	assert.ErrorContains(t, f.Warnings[2], "combining accent (U+0308)")
}

func TestParseOwnsItsMemory(t *testing.T) {
	data := fleet(300)
	f, err := dsl.Parse("p.lot", data)
	require.NoError(t, err)
	want := string(data)
	clear(data)
	assert.Equal(t, want, strings.Join(printed(f), "\n")+"\n")
}

func TestScanStops(t *testing.T) {
	src, err := dsl.NewSource("p.lot", []byte(expand("<A> <B> oops")))
	require.NoError(t, err)
	var names []string
	_, err = src.Scan(func(r *dsl.Rule) bool { names = append(names, r.Name); return false })
	assert.NoError(t, err)
	assert.Equal(t, []string{"A"}, names)
}
