package learn_test

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/analysis"
	"github.com/topicacl/topicacl/internal/analysis/learn"
	"github.com/topicacl/topicacl/internal/analysis/lint"
	"github.com/topicacl/topicacl/internal/analysis/replay"
	"github.com/topicacl/topicacl/internal/analysis/traffic"
	"github.com/topicacl/topicacl/internal/program/request"
)

// parse reads "user[,id[,tag|site=value|@group]…] op topic".
func parse(format string, args ...any) request.Request {
	words := strings.SplitN(fmt.Sprintf(format, args...), " ", 3)
	names := append(strings.Split(words[0], ","), "")
	r := request.Request{User: names[0], ClientID: names[1], Op: words[1], Topic: words[2]}
	for _, trait := range names[2:] {
		if key, value, ok := strings.Cut(trait, "="); ok {
			r.Attributes = map[string]string{key: value}
		} else if group, ok := strings.CutPrefix(trait, "@"); ok {
			r.Groups = append(r.Groups, group)
		} else if trait != "" {
			r.Tags = append(r.Tags, trait)
		}
	}
	return r
}

type record struct{ bytes.Buffer }

func (r *record) add(format string, args ...any) { r.addAs(request.Passed, format, args...) }

func (r *record) addAs(o request.Outcome, format string, args ...any) {
	r.Write(request.Entry{Request: parse(format, args...), Outcome: o}.Line())
}

type learnt struct {
	*testing.T
	*analysis.Policy
	text string
}

// learn checks what holds of every policy: it is formatted, is lint-clean and allows what passed.
func (r *record) learn(t *testing.T) learnt {
	t.Helper()
	var tr traffic.Traffic
	require.NoError(t, tr.Read("record", r))
	tr.Settle()
	p := learn.Learn(&tr, false)
	written, err := p.Text(&tr)
	require.NoError(t, err)
	text := string(written)
	require.Empty(t, p.Missed, text)
	formatted, err := dsl.Format("learnt.lot", []byte(text))
	require.NoError(t, err)
	require.Equal(t, text, string(formatted))
	policy, err := analysis.Load(decide.Abstain, decide.File{Name: "learnt.lot", Data: formatted})
	require.NoError(t, err)
	for _, f := range lint.Run(policy, lint.Options{}).Findings {
		require.Fail(t, f.Message, text)
	}
	report := replay.Run(policy, &tr, false)
	require.Empty(t, report.Unused, text)
	for _, g := range report.Groups {
		require.True(t, g.Change == replay.Allowed || g.Requests[0].Outcome == request.Partly, text)
	}
	return learnt{t, policy, text}
}

func (l learnt) answers(want bool, requests ...string) {
	l.Helper()
	for _, r := range requests {
		assert.Equal(l, want, l.Ask(parse("%s", r)).Allowed(), "%s\n%s", r, l.text)
	}
}

func (r *record) fleet(devices int) {
	for i := range devices {
		r.add("dev-%d,c%[1]d publish devices/dev-%[1]d/telemetry", i)
		r.add("dev-%d,c%[1]d publish devices/dev-%[1]d/reply/%x0", i, i*7919)
		r.add("dev-%d,c%[1]d subscribe devices/dev-%[1]d/cmd/#", i)
		r.add("dev-%d,c%[1]d receive devices/dev-%[1]d/cmd/reboot", i)
		r.add("dev-%d,c%[1]d subscribe firmware", i)
		r.add("backend,b publish devices/dev-%d/cmd/reboot", i)
		r.add("backend,b receive devices/dev-%d/telemetry", i)
	}
	r.add("backend,b subscribe $share/g/devices/+/telemetry")
}

func TestLikeDevices(t *testing.T) {
	var r record
	r.fleet(300)
	l := r.learn(t)
	assert.Len(t, l.Rules, 6, l.text)
	l.answers(true, "dev-new publish devices/dev-new/telemetry", "dev-new publish devices/dev-new/reply/1", "dev-new subscribe devices/dev-new/cmd/#",
		"dev-new subscribe firmware", "backend publish devices/dev-new/cmd/reboot")
	l.answers(false, "dev-1,dev-2 publish devices/dev-2/telemetry", "dev-1 publish devices/dev-1/cmd/reboot", "dev-1 receive devices/dev-2/cmd/reboot",
		"dev-1 publish firmware", "backend publish devices/backend/telemetry", "backend publish devices/dev-1/cmd/wipe", ", subscribe firmware")
	assert.Contains(t, l.text, "// Wider: level 2 may be anything, and had 300 values.")
}

func TestOwnLevels(t *testing.T) {
	var r record
	for i, name := range []string{"1", "2", "3", "4", "5", "6"} {
		r.add("%s publish plain/%[1]s/channel/1", name)
		r.add("%s publish affixed/unit-%[1]s.a", name)
		r.add("%s,%[1]s:%d publish tied/%[1]s:%[2]d", name+"u", i)
		r.add("shared,id%s publish ids/id%[1]s", name)
		r.add("s%s,,serial=sn%[1]s publish serials/sn%[1]s", name)
		r.add("w%s,,site=site%d subscribe sites/site%[2]d/#", name, i%2)
		r.add("g%s,,@team%d subscribe teams/team%[2]d", name, i%3)
	}
	l := r.learn(t)
	assert.Len(t, l.Rules, 7, l.text)
	l.answers(true, "9 publish plain/9/channel/1", "9 publish affixed/unit-9.a", "1u,1u:9 publish tied/1u:9", "shared,new publish ids/new",
		"x,,serial=new publish serials/new", "x,,site=new subscribe sites/new/#", "x,,@new subscribe teams/new")
	l.answers(false, "2 publish plain/2/channel/2", "2 publish affixed/unit-1.a", "1u,2u:1 publish tied/2u:1", "1,id1 publish ids/id1",
		"s1,,serial=sn1 publish serials/sn2", "w1,,site=site0 receive sites/site1/a", "g1,,@team0 subscribe teams/team1")
	assert.Equal(t, 1, strings.Count(l.text, "clients choose their ids"))
}

func TestNoWildcardWithoutEvidence(t *testing.T) {
	var r record
	for i := range 60 {
		r.add("gateway-%d publish meters/m%d", i%4, i)
		r.add("unit-%d publish serials/%d", i, 1000+i)
	}
	for i := range 5 {
		r.add("ana publish rooms/%d", i)
	}
	r.learn(t).answers(false, "gateway-0 publish meters/m1", "unit-1 publish serials/1002", "ana publish rooms/9")
}

func TestAudiences(t *testing.T) {
	var r record
	for _, name := range []string{"ana", "bob", "cy"} {
		r.add("%s,,Operator,Staff publish plant/setpoint", name)
		r.add("%s,,Operator,Staff subscribe news", name)
	}
	r.add("dan,,Staff subscribe news")
	r.add("ana,,Operator,Staff subscribe $SYS/#")
	r.add("bob,,Operator,Staff subscribe #")
	r.add(", publish guest/book")
	r.add(",monitor subscribe $SYS/#")
	r.Write(request.Entry{Request: request.Request{Op: request.Subscribe, Topic: "#", Address: "10.0.0.7"}, Outcome: request.Passed}.Line())
	r.add("ana,,Operator,Staff RuleManagementCreation ")
	l := r.learn(t)
	l.answers(true, "new,,Operator publish plant/setpoint", "new,,Staff subscribe news")
	l.answers(false, "dan,,Staff publish plant/setpoint", "cy,,Operator subscribe $SYS/#", "cy,,Operator receive x", "ana publish guest/book", ", receive x", ", receive $SYS/x")
	for _, caution := range []string{"grants every topic", "grants $SYS", "is for anonymous", "grants commands"} {
		assert.Contains(t, l.text, "// CAUTION: it "+caution)
	}
}

func TestOnlyWhatPassed(t *testing.T) {
	var r record
	r.add("a publish open/1")
	r.add("a publish secret/1")
	r.addAs(request.Refused, "b publish secret/1")
	r.addAs(request.Partly, "b subscribe #")
	r.add("b receive open/1")
	r.add("c subscribe #")
	r.add("c receive open/1")
	r.addAs(request.Refused, "c receive secret/1")
	for _, filter := range []string{"#", "open/#", "secret/+", "quiet/#"} {
		r.addAs(request.Unknown, "d subscribe %s", filter)
	}
	r.addAs(request.Unknown, "d receive open/1")
	r.addAs(request.Unknown, "d publish $CONTROL/dynamic-security/v1")
	l := r.learn(t)
	l.answers(true, "b receive open/1", "c receive open/1", "d subscribe open/#", "d subscribe quiet/#")
	l.answers(false, "b publish secret/1", "b receive secret/1", "c receive secret/1", "d receive secret/1", "d publish $CONTROL/dynamic-security/v1")
	assert.Equal(t, 2, strings.Count(l.text, "did not say whether"), l.text)
}

func TestTextStaysText(t *testing.T) {
	var r record
	for _, text := range []string{`"OR"`, `a\`, "--", "ünï", "“x”", "DEFINE"} {
		r.add("%s publish t/%sx", text, text)
	}
	r.add("a\nDEFINE\u200b publish t")
	r.add("deep publish %s", strings.Repeat("a/", 80))
	r.learn(t).answers(false, "aDEFINE publish t", "other publish t/DEFINEx")
}

func TestRandomTraffic(t *testing.T) {
	for seed := range uint64(60) {
		rng := rand.New(rand.NewPCG(seed, 1))
		pick := func(choices ...string) string { return choices[rng.IntN(len(choices))] }
		var r record
		for range 1 + rng.IntN(120) {
			n, op := rng.IntN(2+int(seed%12)), pick("publish", "subscribe", "receive")
			user, levels := fmt.Sprintf("u-%d", n), []string{pick("a", "b", "$SYS")}
			for range rng.IntN(3) {
				levels = append(levels, pick("x", "", user, user, "id"+user[2:], fmt.Sprint(rng.IntN(40)), "g0", "+"))
			}
			topic := strings.Join(levels, "/") + pick("", "", "/#")
			if op != "subscribe" {
				topic = strings.NewReplacer("+", "p", "#", "h").Replace(topic)
			}
			r.add("%s,id%d,Kind%d,@g%d %s %s", user, n, n%2, n%3, op, topic)
		}
		r.learn(t)
	}
}

// BenchmarkMillionLines reads and learns a record in which no line is repeated.
func BenchmarkMillionLines(b *testing.B) {
	var r record
	r.fleet(1_000_000 / 7)
	b.ResetTimer()
	for range b.N {
		var tr traffic.Traffic
		require.NoError(b, tr.Read("record", bytes.NewReader(r.Bytes())))
		tr.Settle()
		require.Len(b, learn.Learn(&tr, false).Rules, 6)
	}
}
