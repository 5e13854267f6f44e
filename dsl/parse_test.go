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
		{`USER IS “a\”b”`, `USER IS "a\"b"`},
	} {
		if c.want == "" {
			c.want = c.text
		}
		assert.Equal(t, c.want, parse(t, "p.lot", head+"IF "+c.text+" THEN ALLOW").Rules[0].Branches[0].If.String())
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
			assert.Equal(t, count <= 4, s.HasTopics(), s)
		}
	}
	assert.Equal(t, 39, count)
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
