package emqxacl_test

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"strings"
)

var releases = []release{
	40214, 40322, 40401, 40419, 50010, 50026, 50106, 50601, 50702, 50801, 50804, 50806, 50809, 50901, 50902, 51000, 51004, 60202, 60300, 60300,
}

// A generator makes files that one release loads.
type generator struct {
	*rand.Rand
	broker
	// wild files also have what a policy cannot say, and mistakes.
	wild bool
}

func pick[T any](g *generator, choices ...T) T { return choices[g.IntN(len(choices))] }

func (g *generator) oneIn(n int) bool { return g.IntN(n) == 0 }

func newGenerator(seed int) *generator {
	g := &generator{Rand: rand.New(rand.NewPCG(uint64(seed), 1))}
	g.release, g.noMatch, g.wild = pick(g, releases...), g.oneIn(3), g.oneIn(2)
	g.hardened = g.release >= 60202 && g.oneIn(2)
	for range 1 + g.IntN(6) {
		g.rules = append(g.rules, g.rule())
	}
	return g
}

func (g *generator) file() string {
	var text strings.Builder
	for _, r := range g.rules {
		text.WriteString(r.text + "\n")
	}
	return text.String()
}

func (g *generator) quote(text string) string {
	if g.oneIn(5) {
		return `<<"` + text + `">>`
	}
	return `"` + text + `"`
}

func (g *generator) rule() modelRule {
	r := modelRule{allow: g.IntN(5) < 3, publish: true, subscribe: true}
	verdict := map[bool]string{true: "allow", false: "deny"}[r.allow]
	if g.oneIn(10) {
		r.text, r.who, r.topics = "{"+verdict+", all}.", func(client) bool { return true }, []modelTopic{{text: "#", all: true}}
		return r
	}
	var who string
	who, r.who = g.who(0)
	action := g.action(&r)
	if g.release.hasAllTopics() && g.oneIn(10) {
		r.text, r.topics = fmt.Sprintf("{%s, %s, %s, all}.", verdict, who, action), []modelTopic{{text: "#", all: true}}
		return r
	}
	var topics []string
	for range pick(g, 1, 1, 2, 3) {
		t := modelTopic{eq: g.oneIn(5)}
		t.text = g.pattern(!t.eq)
		text := g.quote(t.text)
		if t.eq && g.release >= 50102 && g.oneIn(2) {
			text = g.quote("eq " + t.text)
		} else if t.eq {
			text = "{eq, " + text + "}"
		}
		r.topics, topics = append(r.topics, t), append(topics, text)
	}
	r.text = fmt.Sprintf("{%s, %s, %s, [%s]}.", verdict, who, action, strings.Join(topics, ", "))
	return r
}

func (g *generator) action(r *modelRule) string {
	action := pick(g, "publish", "subscribe", "all", "all")
	r.publish, r.subscribe = action != "subscribe", action != "publish"
	if g.release < 50000 && action == "all" {
		return "pubsub"
	}
	if g.release < 50102 || !g.oneIn(3) {
		return action
	}
	var options []string
	if r.publish && !g.oneIn(4) {
		if r.retain = fmt.Sprint(!r.allow); g.wild {
			r.retain = pick(g, "true", "false")
		}
		options = append(options, "{retain, "+r.retain+"}")
	}
	if g.oneIn(3) {
		if r.qos = []int{0, 1, 2}; g.wild {
			r.qos = pick(g, []int{0}, []int{1, 2}, []int{})
		}
		options = append(options, "{qos, "+strings.ReplaceAll(fmt.Sprint(r.qos), " ", ",")+"}")
	}
	return "{" + action + ", [" + strings.Join(options, ", ") + "]}"
}

func (g *generator) pattern(placeholders bool) string {
	var levels []string
	for i := range pick(g, 0, 1, 1, 2, 2, 3) {
		level := pick(g, "a", "a", "b", "ana", "+", "+")
		switch {
		case i == 0 && g.oneIn(5):
			level = pick(g, "$SYS", "$SYS", "$x")
		case placeholders && g.oneIn(4):
			level = g.placeholder()
		case g.wild && g.oneIn(12):
			level = pick(g, "", "#", "a+", "$queue", "$delayed", "undefined")
		}
		levels = append(levels, level)
	}
	if len(levels) == 0 || g.oneIn(2) {
		levels = append(levels, "#")
	}
	return strings.Join(levels, "/")
}

func (g *generator) placeholder() string {
	variable := pick(g, append(g.release.variables(), "username")...)
	if variable == "zone" && !g.wild {
		variable = "clientid"
	}
	level := g.release.placeholder(variable)
	switch {
	case g.release < 50017:
	case g.oneIn(4):
		return "a" + level
	case g.wild && g.oneIn(6):
		return pick(g, "$"+level, level+"+", level+"${clientid}")
	}
	return level
}

// expressions have their meaning in PCRE beside them. Those after the third are for wild files.
var expressions = []struct {
	text    string
	matches func(name string) bool
}{
	{"^an", func(s string) bool { return strings.HasPrefix(s, "an") }},
	{"^ana$", func(s string) bool { return s == "ana" || s == "ana\n" }},
	{"b", func(s string) bool { return strings.Contains(s, "b") }},
	{"^.*", func(string) bool { return true }},
	{"^.$", func(s string) bool { return len(s) == 1 }},
	{"^..$", func(s string) bool { return len(s) == 2 }},
	{"^(?!ana)", func(s string) bool { return !strings.HasPrefix(s, "ana") }},
}

func (g *generator) who(depth int) (string, func(client) bool) {
	switch n := g.IntN(12); {
	case n < 4:
		return "all", func(client) bool { return true }
	case n < 6 && depth < 2:
		return g.combination(depth)
	case n == 6:
		networks := []string{"127.0.0.1", "10.1.2.3/8", "fd00::/8", "0.0.0.0/0"}
		if g.wild {
			networks = append(networks, "fd00:0:1::/48")
		}
		text := pick(g, networks...)
		network, err := netip.ParsePrefix(strings.Replace(text, "/48", "/32", 1)) // as esockd reads it
		if err != nil {
			network = netip.MustParsePrefix(text + "/32")
		}
		form := `{ipaddr, "%s"}`
		if g.release >= 40308 && g.oneIn(2) {
			form = `{ipaddrs, ["192.0.2.1", "%s"]}`
		}
		return fmt.Sprintf(form, text), func(c client) bool { return network.Contains(c.address) }
	case n == 7 && g.release >= 60202:
		hardened := g.oneIn(2)
		return "{security_profile, " + map[bool]string{true: "hardened", false: "legacy"}[hardened] + "}", func(client) bool { return g.hardened == hardened }
	case n == 8 && g.release >= 50900 && g.wild:
		return g.name("zone", "zone")
	case n == 9 && g.release >= 50805:
		return g.name(`client_attr, "site"`, "client_attrs.site")
	case g.release < 50000 && g.oneIn(8):
		return "{user, all}", func(client) bool { return true }
	}
	variable := pick(g, "username", "username", "clientid")
	if g.release < 50000 || g.oneIn(2) {
		return g.name(map[string]string{"username": "user", "clientid": "client"}[variable], variable)
	}
	return g.name(variable, variable)
}

func (g *generator) name(tag, variable string) (string, func(client) bool) {
	want := pick(g, "ana", "ana", "b")
	if g.wild && g.oneIn(8) {
		want = ""
	}
	text, matches := g.quote(want), func(s string) bool { return s == want }
	if g.release >= 50000 && g.oneIn(3) {
		e := pick(g, expressions[:3]...)
		if g.wild {
			e = pick(g, expressions...)
		}
		text, matches = "{re, "+g.quote(e.text)+"}", e.matches
	}
	return "{" + tag + ", " + text + "}", func(c client) bool {
		value, has := c.values[variable]
		return has && matches(value)
	}
}

func (g *generator) combination(depth int) (string, func(client) bool) {
	op := pick(g, "and", "or")
	var texts []string
	var tests []func(client) bool
	for range pick(g, 0, 1, 2, 2, 2, 3) {
		text, test := g.who(depth + 1)
		texts, tests = append(texts, text), append(tests, test)
	}
	return "{'" + op + "', [" + strings.Join(texts, ", ") + "]}", func(c client) bool {
		for _, test := range tests {
			if test(c) == (op == "or") {
				return op == "or"
			}
		}
		return op == "and"
	}
}

// client returns a client. An odd one may have names that a policy treats more strictly.
func (g *generator) client(odd bool) client {
	c := client{
		values:  map[string]string{"zone": pick(g, "ana", "b")},
		address: netip.MustParseAddr(pick(g, "127.0.0.1", "10.9.9.9", "192.0.2.7", "fd00::1", "fd00:0:1::1", "::1")),
	}
	for _, variable := range []string{"username", "clientid", "client_attrs.site", "cert_common_name"} {
		name := pick(g, "ana", "ana", "a", "b")
		if odd && g.oneIn(2) {
			name = pick(g, "", "+", "#", "a/b", "a/", "$SYS", "$x", "x", "é", "ana\n")
		}
		if variable == "clientid" {
			c.values[variable] = cmp.Or(name, "assigned")
		} else if !g.oneIn(4) {
			c.values[variable] = name
		}
	}
	return c
}

// topic returns a topic or, with wildcards, a filter. Most are near a pattern of the file.
func (g *generator) topic(c client, wildcards bool) string {
	text := pick(g, pick(g, g.rules...).topics...).text
	if g.oneIn(6) {
		text = g.pattern(false)
	}
	for _, variable := range g.release.variables() {
		value, has := c.values[variable]
		if !has || g.oneIn(5) {
			value = pick(g, "", "undefined", g.release.placeholder(variable), "ana", "b")
		}
		text = strings.ReplaceAll(text, g.release.placeholder(variable), value)
	}
	var levels []string
	for i, level := range strings.Split(text, "/") {
		fresh := pick(g, "a", "b", "ana", "z")
		if i == 0 && g.oneIn(3) {
			fresh = pick(g, "$SYS", "$x", "$y", "$queue/a", "$delayed/1/a")
		}
		switch wild := strings.ContainsAny(level, "+#"); {
		case wildcards && (level == "#" && !g.oneIn(3) || g.oneIn(10)):
			return strings.Join(append(levels, "#"), "/")
		case wildcards && (level == "+" && !g.oneIn(3) || g.oneIn(10)):
			levels = append(levels, "+")
		case level == "#":
			levels = append(levels, []string{fresh, pick(g, "a", "b")}[:g.IntN(3)]...)
		case wild || g.oneIn(10):
			levels = append(levels, fresh)
		default:
			levels = append(levels, level)
		}
	}
	if text = strings.Join(levels, "/"); text == "" || strings.HasPrefix(text, "$delayed") && (strings.Count(text, "/") < 2 || strings.HasSuffix(text, "/")) || text == "$queue/" {
		return "a"
	}
	return text
}
