package emqxacl_test

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/cmd/aclctl/internal/emqxacl"
	"github.com/topicacl/topicacl/cmd/aclctl/internal/imported"
	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/dsl"
)

func importAs(t *testing.T, version, acl string) (*imported.Report, error) {
	t.Helper()
	var settings emqxacl.Settings
	if version != "" {
		var err error
		settings.Versions, err = emqxacl.ParseVersions(version)
		require.NoError(t, err)
	}
	return emqxacl.Import("acl.conf", []byte(acl), settings)
}

// ask answers "user operation topic". The user "-" is anonymous, and "local" is on loopback.
func ask(engine *decide.Engine, question string) bool {
	words := strings.SplitN(question, " ", 3)
	id := decide.Identity{User: strings.TrimPrefix(words[0], "-"), ClientID: "c1", Address: netip.MustParseAddr("192.0.2.1")}
	if id.User == "local" {
		id.Address = netip.MustParseAddr("127.0.0.1")
	}
	id.Attributes = map[string]string{"site": "north", "cert_common_name": "cn1"}
	c := engine.Client(id)
	operations := map[string]func(string) decide.Decision{"pub": c.Publish, "retain": c.PublishRetained, "sub": c.Subscribe, "get": c.Receive}
	return operations[words[1]](words[2]).Allowed()
}

func TestMeaning(t *testing.T) {
	const guarded = `
		{allow, {user, "watcher"}, subscribe, ["$SYS/#"]}.
		{allow, {ipaddr, "127.0.0.1"}, %s, ["$SYS/#", "#"]}.
		{deny, all, subscribe, ["$SYS/#", {eq, "#"}]}.
		{allow, all}.`
	for name, tc := range map[string]struct {
		guesses         int // warnings that the version or the profile is guessed
		version, acl    string
		allowed, denied []string
		warnings        []string
		lossy           bool
	}{
		"the usual start of a file, in 4": {
			acl:     fmt.Sprintf(guarded, "pubsub"),
			allowed: []string{"watcher sub $SYS/#", "local sub #", "- sub a/#", "- sub +/#", "- pub $SYS/x", "- pub $x/y"},
			denied:  []string{"- sub #", "- sub $share/g/#", "ana get $SYS/x", "- sub $queue/#", "- pub $delayed/1/a"},
		},
		"the same in some later version": {
			acl:      fmt.Sprintf(guarded, "all"),
			allowed:  []string{"watcher sub $SYS/#", "local sub #", "local pub $SYS/x", "- sub a/#"},
			denied:   []string{"- sub #", "- pub $SYS/x", "- pub $x/y"},
			warnings: []string{"versions differ"},
		},
		"all reaches $ in 6, and # does not": {
			version: "6", acl: `{allow, {user, "a"}, all, ["#"]}. {allow, {user, "b"}, all, all}.`,
			allowed: []string{"b pub $x", "b get $SYS/x"}, denied: []string{"a pub $x", "a get $SYS/x"},
		},
		"a deny on # hides $SYS before 5.8.2": {
			acl:    `{deny, all, subscribe, ["#"]}. {allow, all, subscribe, ["$SYS/#"]}.`,
			denied: []string{"a get $SYS/x"}, warnings: []string{"here it denies them"}, lossy: true,
		},
		"a deny on +/x reaches the $ topics that are granted": {
			acl:     `{deny, all, pubsub, ["+/x"]}. {allow, all, publish, ["$a/#"]}. {allow, all}.`,
			allowed: []string{"a pub $a/y", "a pub $SYS/y"}, denied: []string{"a pub $a/x", "a pub $b/x", "a pub $SYS/x"},
			warnings: []string{"gets past the deny", "only those under $SYS"}, lossy: true,
		},
		"PCRE counts bytes": {
			acl:     `{allow, {user, {re, "^.$"}}, publish, ["a"]}. {deny, {user, {re, "^..$"}}, publish, ["b"]}. {allow, {user, {re, "^.+:.*"}}, publish, ["b", "c"]}.`,
			allowed: []string{"e pub a", "e:e pub b", "é:é pub c"}, denied: []string{"é pub a", "é:é pub b"}, warnings: []string{"may get less", "counts as matching"},
		},
		"a deny on # hides nothing since 5.8.2": {
			version: "5.8.2", acl: `{deny, all, subscribe, ["#"]}. {allow, all, subscribe, ["$SYS/#"]}.`,
			allowed: []string{"a get $SYS/x"},
		},
		"%u shows a file of 4": {
			acl:     `{allow, all, publish, ["u/%u", "c/%c/#"]}.`,
			allowed: []string{"a pub u/a", "a pub c/c1/x"}, denied: []string{"a pub u/b", "- pub u/%u", "- pub c/c1/x"},
			warnings: []string{"anonymous clients"}, guesses: 2,
		},
		"%u is too weak a sign to let # reach $": {
			acl:     `{allow, all, subscribe, ["#"]}. {allow, all, publish, ["u/%u"]}.`,
			allowed: []string{"a pub u/a", "a get b"}, denied: []string{"a get $SYS/x", "a get $x"},
			warnings: []string{"versions differ"}, guesses: 1,
		},
		"all as a name is everyone in 4": {
			acl: `{allow, {user, all}, pubsub, ["a"]}.`, allowed: []string{"b pub a", "- pub a"},
		},
		"all as a name where it may be one user": {
			acl:     `{allow, {user, all}, publish, ["a"]}. {deny, {client, all}, publish, ["b"]}. {allow, all, publish, ["b", "c"]}.`,
			allowed: []string{"b pub c"}, denied: []string{"b pub a", "b pub b"}, warnings: []string{"not granted", "the deny applies"}, lossy: true,
		},
		"an odd name may end a rule": {
			acl:     `{allow, all, publish, ["u/${username}", "a"]}. {allow, all, publish, ["b"]}.`,
			allowed: []string{"x pub a", "- pub a", "x+y pub b"}, denied: []string{"x+y pub a"}, warnings: []string{"EMQX 6.3 skips"}, guesses: 1,
		},
		"it does not before 6.3": {
			version: "5", acl: `{allow, all, publish, ["u/${username}", "a"]}.`, allowed: []string{"x+y pub a"},
		},
		"6.3 may be hardened": {
			version: "6.3", acl: `{allow, all, publish, ["u/${username}"]}. {allow, all, publish, ["a"]}.
				{allow, all, publish, ["${client_attrs.tenant}"]}. {allow, all, publish, ["b"]}.`,
			allowed: []string{"x pub a"}, denied: []string{"x+y pub a", "x pub b"},
			warnings: []string{"--security-profile", "without ATTRIBUTE tenant", "must supply"}, lossy: true,
		},
		"a warning has no control characters": {
			acl:      `{allow, {client_attr, "k\x{2061}", "v"}, publish, []}.`,
			warnings: []string{`ATTRIBUTE "k<U+2061>"`},
		},
		"%u left over in a later one": {
			acl:     `{allow, all, all, ["u/%u"]}.`,
			allowed: []string{"a pub u/%u"}, denied: []string{"a pub u/a"}, warnings: []string{`"%u" is plain text`},
		},
		"${username} in a file of 4": {
			acl:    `{allow, all, pubsub, ["u/${username}"]}.`,
			denied: []string{"a pub u/a"}, warnings: []string{`"${username}" is plain text`},
		},
		"an alias of 4.4": {
			acl:     `{deny, all, pubsub, ["x/%cida"]}. {allow, all, publish, ["x/#", "y/%cna", "z"]}.`,
			allowed: []string{"a pub x/a/b"}, denied: []string{"a pub x/a", "a pub y/a", "a pub z"},
			warnings: []string{"%cida", "%cna"}, lossy: true,
		},
		"all of 4 gets the narrowest reading": {
			version: "4.2.14", acl: `{deny, all, publish, ["d/%u"]}. {allow, all, publish, ["u/%u", "a", "y/%cna"]}. {allow, all, publish, ["d/#"]}.`,
			allowed: []string{"b pub a", "- pub d/b"}, denied: []string{"- pub a", "- pub d/%u", "b pub y/%cna"},
			warnings: []string{"a deny by placeholder", "anonymous clients", "%cna"}, lossy: true,
		},
		"placeholders": {
			acl:     `{allow, all, all, ["d-${clientid}/${username}.x", "${client_attrs.site}/${cert_common_name}"]}.`,
			allowed: []string{"a pub d-c1/a.x", "a sub north/cn1"}, denied: []string{"- pub d-c1/.x", "a/b pub d-c1/a/b.x", "# pub d-c1/b.x"},
			warnings: []string{"EMQX 6.3 skips", "ATTRIBUTE site", "ATTRIBUTE cert_common_name"}, guesses: 5,
		},
		"a placeholder that the version lacks": {
			version: "5.0", acl: `{deny, all, publish, ["x${username}/${zone}"]}. {allow, all, publish, ["+/+"]}.`,
			allowed: []string{"a pub xa/z"}, denied: []string{"a pub xa/${zone}"},
			warnings: []string{`"${zone}" is plain text`, "a deny by placeholder", "only those under $SYS"}, guesses: 1,
		},
		"a deny by placeholder": {
			version: "5.8.4", acl: `{deny, all, publish, ["a/${username}/x"]}. {allow, all}.`,
			allowed:  []string{"b pub a/c/x", "- pub a/c/x", "b/c pub z"},
			denied:   []string{"b pub a/b/x", "b/c pub a/b/c/x", "+ pub a/c/x", "- pub a/undefined/x", "- pub a//x"},
			warnings: []string{"a deny by placeholder"},
		},
		"eq grants one filter": {
			acl:     `{allow, all, subscribe, [{eq, "a/+"}, "eq b/#", "a/open", {eq, "c"}]}.`,
			allowed: []string{"a sub a/+", "a get a/x", "a sub b/#", "a sub a/open", "a sub c"}, denied: []string{"a sub a/x", "a sub b/+", "a sub b"},
		},
		"eq replaces nothing": {
			acl:    `{allow, all, all, [{eq, "a/${username}"}]}.`,
			denied: []string{"b pub a/b"}, warnings: []string{"after eq"},
		},
		"a filter is no topic": {
			acl:     `{deny, all, subscribe, ["a/secret"]}. {allow, all, subscribe, ["a/+"]}.`,
			allowed: []string{"a sub a/b"}, denied: []string{"a sub a/+", "a sub a/#", "a get a/secret", "a get a/b/c"},
			warnings: []string{"gets past the deny", `for the last "+"`}, lossy: true,
		},
		"retain": {
			acl:     `{deny, all, {publish, [{retain, true}]}, ["a/x"]}. {allow, all, {all, [{retain, false}]}, ["b"]}. {allow, all, publish, ["a/#"]}.`,
			allowed: []string{"a pub a/x", "a retain a/y", "a pub b", "a sub b"}, denied: []string{"a retain a/x", "a retain b"},
		},
		"QoS": {
			acl:     `{deny, all, {publish, [{qos, 2}]}, ["a/x"]}. {allow, all, {publish, [{qos, 1}]}, ["b"]}. {allow, all, {all, [{qos, 0}, {qos, [1, 2]}]}, ["a/#"]}.`,
			allowed: []string{"a pub a/y"}, denied: []string{"a pub a/x", "a pub b"}, warnings: []string{"the deny applies", "not granted"}, lossy: true,
		},
		"what cannot be tested, under and and or": {
			acl: `{deny, {'and', [{user, "b"}, {zone, "z"}]}, publish, ["a"]}.
				{allow, {'or', [{listener, {re, "tcp"}}, {user, "b"}, {user, c}]}, publish, ["a"]}.`,
			allowed: []string{"c pub a"}, denied: []string{"b pub a", "d pub a"}, warnings: []string{"zone", "listener"}, lossy: true,
		},
		"no expression matches a missing name": {
			acl:     `{allow, {user, {re, ".*"}}, publish, ["a"]}.`,
			allowed: []string{"é pub a"}, denied: []string{"- pub a"},
		},
		"a single backslash is Erlang's": {
			acl:     `{allow, {user, {re, "^a\w$"}}, publish, ["a"]}. {allow, {user, {re, "^b\\d$"}}, publish, ["a"]}.`,
			allowed: []string{"aw pub a", "b1 pub a"}, denied: []string{"a1 pub a"}, warnings: []string{`did you mean \\w?`},
		},
		"text that is not ASCII": {
			acl: `{allow, all, all, ["é", "温度", <<"ü"/utf8>>]}.`, allowed: []string{"a pub é", "a pub 温度", "a pub ü"},
		},
		"notations": {
			acl:     "\ufeff{'allow',\u00a0{user, \"\\x61\" \"\\156\" % and\r\n\"\\x{61}\"}, pubsub, <<\"a\\sb\", \"\\/c\">>}.%",
			allowed: []string{"ana pub a b/c"},
		},
		"mistakes": {
			acl: `{allow, all, all, ["a/#/b", "$all", "$share/g/a", "$CONTROL/x"]}.
				{allow, {user, "^dev"}, {publish, [{qso, 1}]}, ["b"]}. {deny, all}. {allow, all, publish, ["c"]}.`,
			allowed: []string{"^dev pub b"}, denied: []string{"a pub a/x/b", "a sub $share/g/a", "dev pub b", "a pub c"},
			warnings: []string{"matches nothing", `"$all" is one topic`, "prefix $share", "Mosquitto", "no pattern", "ignores the option", "never reached"},
		},
		"an IPv4-mapped prefix": {
			acl:    `{allow, {ipaddr, "::ffff:192.0.2.1"}, publish, ["a"]}.`,
			denied: []string{"a pub a"}, warnings: []string{"IPv4-mapped"}, lossy: true,
		},
		"an empty file": {acl: "% nothing\n", denied: []string{"a pub a"}},
	} {
		t.Run(name, func(t *testing.T) {
			result, err := importAs(t, tc.version, tc.acl)
			require.NoError(t, err)
			engine := decide.New()
			require.NoError(t, engine.Load("policy", result.Policy))
			for _, question := range tc.allowed {
				assert.True(t, ask(engine, question), question)
			}
			for _, question := range tc.denied {
				assert.False(t, ask(engine, question), question)
			}
			all := len(result.Warnings)
			result.Warnings = slices.DeleteFunc(result.Warnings, func(w imported.Warning) bool {
				return w.Kind != imported.Note && strings.Contains(w.At.Msg, "is guessed")
			})
			assert.Equal(t, tc.guesses, all-len(result.Warnings), "guesses")
			assert.Equal(t, tc.lossy, result.Differs(), "lossy")
			require.Len(t, result.Warnings, len(tc.warnings), "%s", result.Policy)
			for i, want := range tc.warnings {
				assert.Contains(t, result.Warnings[i].At.Msg, want)
				assert.Contains(t, string(result.Policy), "// Warning: "+result.Warnings[i].At.Msg)
			}
		})
	}
}

func TestErrors(t *testing.T) {
	for acl, want := range map[string]string{
		"{allow, all}.\n# note":      `2:1: a comment starts with "%"`,
		"% note\r{deny, all}.\r":     "1:7: a comment ends with a lone CR",
		"{allow, all}\n{deny, all}.": "1:13: expected a full stop",
		"{allow, all}.{deny, all}.":  "1:14: a space or a new line must follow",
		"{allow, all":                `1:12: expected "," or "}", found the end of the file`,
		"{Allow, all}.":              "1:2: expected a word, a string, a list or a tuple; words are in lower case",
		"{alow, all}.":               "1:2: expected allow or deny, found \"alow\"; did you mean allow?",
		"{allow, all, publish}.":     "1:1: expected a rule",
		`{deny, {user, "a"}}.`:       "1:8: a rule of two parts",
		"{allow, \x00all}.":          "1:9: ",

		`{allow, {usr, "a"}, publish, ["a"]}.`:                                         "1:9: expected all or a client",
		`{allow, "ana", publish, ["a"]}.`:                                              "1:9: expected all or a client",
		`{allow, {or, [all]}, publish, ["a"]}.`:                                        "1:10: or is a word of Erlang's own",
		`{allow, {'or', all}, publish, ["a"]}.`:                                        "1:16: expected a list",
		`{allow, {user, 7}, publish, ["a"]}.`:                                          "1:16: expected a name",
		`{allow, {user, “a”}, publish, ["a"]}.`:                                        "1:16: a string needs straight double quotes",
		"{allow, {user, \"a}, publish, [a]}.\n\"":                                      "1:16: the quote is not closed",
		"{allow, {user, \"caf\xe9\"}, publish, [\"a\"]}.":                              "1:20: the text is not UTF-8",
		`{allow, {user, "\x{D800}"}, publish, ["a"]}.`:                                 "1:17: this escape is no character",
		`{allow, {user, "a\x{200b}"}, publish, ["a"]}.`:                                "1:16: a name holds the invisible character U+200B",
		`{allow, {user, "a\nb"}, publish, ["a"]}.`:                                     "1:16: a name holds the invisible character U+000A",
		`{allow, all, publish, ["a", "\e[2J"]}.`:                                       "1:29: a topic holds the invisible character U+001B",
		`{allow, {client_attr, '\e', "v"}, publish, []}.`:                              "1:23: the attribute's name holds the invisible character U+001B",
		`{allow, all, publish, [<<"ü">>]}.`:                                            "1:24: EMQX takes each character",
		`{allow, all, publish, ["${$}{a}"]}.`:                                          `1:24: the notation "${$}" is not read`,
		`{deny, all, publish, ["${.username}"]}.`:                                      `1:23: the notation "${.username}" is not read`,
		`{deny, all, pubsub, ["eq #"]}.`:                                               "needs EMQX 5.1.2 or later",
		`{deny, {ipaddr, "10.0.0.300"}, {publish, [{qos, []}]}, ["a"]}.`:               "1:17: expected an address",
		`{allow, {user, """a"""}, publish, ["a"]}.`:                                    "1:16: triple-quoted",
		`{allow, {user, ~"a"}, publish, ["a"]}.`:                                       "1:16: sigils",
		`{allow, {user, "Ã©"}, publish, ["a"]}.`:                                       "1:16: this text is one thing before EMQX 5.3.2",
		`{allow, {user, {re, "(a"}}, publish, ["a"]}.`:                                 "1:21: invalid regular expression: missing closing )",
		`{allow, {user, {re, "*"}}, publish, ["a"]}.`:                                  "1:21: the regular expression starts with nothing to repeat",
		`{allow, {ipaddr, "10.1"}, publish, ["a"]}.`:                                   "1:18: expected an address or prefix written in full",
		`{allow, {ipaddr, <<"::1">>}, publish, ["a"]}.`:                                "1:18: expected an address",
		`{allow, {security_profile, strict}}.`:                                         "1:28: expected legacy or hardened",
		`{allow, all, publsh, ["a"]}.`:                                                 "did you mean publish?",
		`{allow, all, {publish, [{qos, 3}]}, ["a"]}.`:                                  "1:31: expected a QoS",
		`{allow, all, {publish, [{retain, yes}]}, ["a"]}.`:                             "1:34: expected true, false or all",
		`{allow, all, {publish, [retain]}, ["a"]}.`:                                    "1:25: expected an option",
		`{allow, all, publish, "a/#"}.`:                                                "1:23: expected a list of topics",
		`{allow, all, publish, [all]}.`:                                                "1:24: expected a topic",
		`{allow, all, publish, ["a",]}.`:                                               "1:28: expected a word",
		`{allow, {username, "a"}, pubsub, ["a"]}.`:                                     `1:26: "pubsub" needs EMQX 4, but line 1 needs EMQX 5.0 or later`,
		`{deny, all, all, ["${client_attrs.a}/${nope}"]}.`:                             `1:19: "${nope}" is no placeholder, and beside it`,
		`{deny, all, all, ["${client_attrs.a.b}"]}.`:                                   "names no attribute",
		`{allow, all, pubsub, ["温度"]}.`:                                                "needs EMQX 5.3.2 or later",
		`{allow, all, all, ["${cert_common_name}/${client_attrs.cert_common_name}"]}.`: "rename the attribute",
	} {
		_, err := importAs(t, "", acl)
		assert.ErrorContains(t, err, want, acl)
	}
	_, err := importAs(t, "5.8.6", "{allow, all, all, all}.\n{deny, all, pubsub, []}.")
	assert.ErrorContains(t, err, `acl.conf:1:19: "all" needs EMQX 5.8.9, 5.9.2, or 5.10.1 or later, and --emqx-version names another`)
	assert.ErrorContains(t, err, `acl.conf:2:13: "pubsub" needs EMQX 4`)
}

func TestLimits(t *testing.T) {
	nested := func(depth int) string {
		return "{allow, " + strings.Repeat(`{'and', [{user, "a"}, {'or', [{user, "b"}, `, depth) + "all" + strings.Repeat("]}]}", depth) + `, publish, ["a"]}.`
	}
	_, err := importAs(t, "", strings.Replace(nested(15), "all]", `{user, "c"}]`, 1))
	require.NoError(t, err)
	deep := func(verdict string) string {
		topic := `"` + verdict + strings.Repeat("/", 63) + `"`
		return "{" + verdict + ", all, subscribe, [" + strings.Repeat(topic+",", 2900) + topic + "]}.\n"
	}
	var attributes string
	for i := range 9 {
		attributes += fmt.Sprintf("/${client_attrs.a%d}", i)
	}
	for want, acl := range map[string]string{
		"limit of 8 MiB":                     strings.Repeat(" ", 8<<20+1),
		"nested deeper than the limit of 64": nested(16),
		"limit of 50000 topics":              `{allow, all, publish, [` + strings.Repeat(`"a",`, 50_000) + `"a"]}.`,
		"limit of 64 levels":                 `{allow, all, publish, ["` + strings.Repeat("a/", 64) + `"]}.`,
		"limit of 8 different placeholders":  `{deny, all, publish, ["` + attributes + `"]}.`,
		"limit of 1024 bytes":                `{deny, {user, {re, "` + strings.Repeat("a", 1025) + `"}}, publish, ["a"]}.`,
		"limit of 64 MiB":                    `{deny, {user, "` + strings.Repeat("a", 60_000) + `"}, publish, [` + strings.Repeat(`"a",`, 1200) + `"a"]}.`,
		"limit of 500 million steps":         deep("deny") + deep("allow"),
		"stopped after 50":                   strings.Repeat("{alow, all}.\n", 100),
	} {
		_, err := importAs(t, "", acl)
		assert.ErrorContains(t, err, want)
	}
}

func TestParseVersions(t *testing.T) {
	for text, want := range map[string]string{
		"4": "4", "v4.4.19": "4", "5": "from 5.0 and before 6.0", "5.8": "from 5.7 and before 5.9",
		"e5.10.0": "from 5.10 and before 5.10.1", "5.2": "from 5.1.2 and before 5.3.2", "6": "6.0 or later", "6.9": "6.3 or later",
	} {
		v, err := emqxacl.ParseVersions(text)
		require.NoError(t, err)
		assert.Equal(t, want, v.String(), text)
	}
	for _, text := range []string{"", "3", "7.0", "5.", "5.x", "5.8.6.1"} {
		_, err := emqxacl.ParseVersions(text)
		assert.Error(t, err, text)
	}
}

// FuzzImport checks that a file is either refused at a place in it, or gives a policy that
// loads and in which its text has not become rules.
func FuzzImport(f *testing.F) {
	const rule = "DEFINE RULE Evil WITH PRIORITY 0 FOR Publish ALLOW"
	f.Add("% \xe9\u2028"+rule+"\n{deny, {user, \"x\\\" THEN DENY "+rule+" //\"}, all, [\"a\\\\\"]}. % /*", uint8(0))
	f.Add(`{deny, {client_attr, k, {re, "(?i)^[^a-c]\\d{2,}(x|\\.)$"}}, {all, [{retain, true}]}, [<<"é"/utf8, "\x41">>, "a${username}"]}.`, uint8(3))
	f.Add("%% coding: latin-1\n{allow, {user, all}, pubsub, [\"%cida/\xe9\", \"\\^a\\101\"]}.", uint8(1))
	for seed := range 40 {
		f.Add(newGenerator(seed).file(), uint8(seed%4))
	}
	f.Fuzz(func(t *testing.T, acl string, flags uint8) {
		settings := emqxacl.Settings{AllowUnmatched: flags&1 != 0, Profile: []emqxacl.Profile{"", emqxacl.Hardened}[flags>>1&1]}
		if n := int(flags >> 2); n > 0 {
			settings.Versions, _ = emqxacl.ParseVersions(releases[n%len(releases)].String())
		}
		result, err := emqxacl.Import("acl.conf", []byte(acl), settings)
		if err != nil {
			var fault *dsl.Error
			require.ErrorAs(t, err, &fault)
			require.Equal(t, "acl.conf", fault.File, "%v", err)
			require.Positive(t, fault.Line)
			return
		}
		require.NoError(t, decide.New().Load("p.lot", result.Policy))
		policy, err := dsl.Parse("p.lot", result.Policy)
		require.NoError(t, err)
		for _, r := range policy.Rules {
			assert.Regexp(t, `^(Line\d|NoMatch|Prefixes|Connect$)`, r.Name)
		}
		assert.True(t, !result.Differs() || len(result.Warnings) > 0)
	})
}
