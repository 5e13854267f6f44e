package prove_test

import (
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/fuzz"
	"github.com/topicacl/topicacl/internal/analysis"
	"github.com/topicacl/topicacl/internal/analysis/analysistest"
	"github.com/topicacl/topicacl/internal/analysis/logic"
	"github.com/topicacl/topicacl/internal/analysis/prove"
	"github.com/topicacl/topicacl/internal/files/usersfile"
	"github.com/topicacl/topicacl/internal/program/request"
)

func TestAgainstBruteForce(t *testing.T) {
	seen := map[string]int{}
	for seed := range uint64(120) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) { bruteForce(t, seed, seen) })
	}
	t.Log(seen)
	for _, kind := range []string{"proved", "violated", "proved for users", "violated for users"} {
		assert.Greater(t, seen[kind], 30, kind)
	}
	assert.Less(t, seen["unknown"]+seen["unknown for users"], 25)
}

func FuzzProve(f *testing.F) {
	f.Fuzz(func(t *testing.T, seed uint64) { bruteForce(t, seed, map[string]int{}) })
}

// denying returns r with each verdict a DENY, in the likeliest ways to hold or just to fail.
func denying(r *dsl.Rule, negate bool) *dsl.Rule {
	invariant := *r
	invariant.Branches, invariant.Else = nil, dsl.Deny
	for _, b := range r.Branches {
		if negate {
			b.If = &dsl.Cond{Op: dsl.OpNot, Args: []*dsl.Cond{b.If}}
		}
		invariant.Branches, invariant.Else = append(invariant.Branches, dsl.Branch{If: b.If, Then: dsl.Deny}), dsl.NoVerdict
	}
	return &invariant
}

func bruteForce(t *testing.T, seed uint64, seen map[string]int) {
	t.Helper()
	c := analysistest.NewCase(seed)
	if c.OneIn(3) {
		c.Rules = append(c.Rules, analysistest.Grants()...)
	}
	p, opts, suffix := analysistest.Load(t, c.MissingElse, analysistest.Text(c.Rules)), prove.Options{Listed: seed%3 == 0}, ""
	if opts.Listed {
		p.Users, suffix = analysis.Users{}, " for users"
		for id := range c.Requests(c.Rules) {
			if _, listed := p.Users[id.User]; id.User != "u" && (!listed || c.OneIn(20)) {
				p.Users[id.User] = usersfile.User{Tags: id.Tags, Groups: id.Groups, Attributes: id.Attributes}
			}
		}
		for i := range c.Intn(3) * 20 { // Among many users, the search goes another way.
			p.Users[fmt.Sprint("idle", i)] = usersfile.User{}
		}
	}
	confine := func(id decide.Identity) decide.Identity {
		if u := p.Users[id.User]; opts.Listed {
			id.Tags, id.Groups, id.Attributes = u.Tags, u.Groups, u.Attributes
		}
		return id
	}
	eng := c.Engine(t, c.Rules)
	passes := func(client *decide.Client, req request.Request) bool {
		return client.Connect().Allowed() && (req.Op == "Connect" || req.Ask(client).Coverage() != decide.CoverageNone)
	}

	for i := range 4 {
		rule := denying(c.Rules[c.Intn(len(c.Rules))], c.OneIn(2))
		if i == 0 {
			rule = denying(c.NewRule(), false)
		}
		rules := slices.Concat([]*dsl.Rule{rule}, analysistest.Grants())
		rule.Priority, rule.Name = 0, "Invariant"
		ref, alone := fuzz.NewReference(rules, false), decide.New()
		require.NoError(t, alone.Load("a.lot", []byte(analysistest.Text(rules))))
		denies := func(client *decide.Client, req request.Request) bool {
			if req.Op == request.Subscribe {
				a, _ := ref.RefusesFilter(fuzz.Identity(req.Identity()), req.Topic)
				return a.Rule == rule.Name
			}
			return req.Ask(client).Rule() == rule.Name
		}

		results, err := prove.Run(p, analysistest.Load(t, decide.Abstain, rule.String()), opts)
		switch {
		case err != nil:
			require.ErrorContains(t, err, "can deny nothing")
			seen["idle"]++
		case results[0].Answer == logic.Found:
			req := results[0].Request
			id := req.Identity()
			require.True(t, reflect.DeepEqual(id, confine(id)), "%+v is not a client of the file", id)
			require.True(t, passes(eng.Client(id), req) && denies(alone.Client(id), req), "%s\n%+v", rule, req)
			if req.Op != request.Subscribe && results[0].Rule != nil {
				require.Equal(t, results[0].Rule.Name, c.Reference(c.Rules, req).Rule)
			}
			seen["violated"+suffix]++
			continue
		case results[0].Answer == logic.None:
			seen["proved"+suffix]++
		default:
			seen["unknown"+suffix]++
			continue
		}
		for id, requests := range c.Requests(append(rules[:1:1], c.Rules...)) {
			id = confine(id)
			client, judged := eng.SmallClient(id), alone.SmallClient(id)
			for _, req := range requests {
				if req.Op == request.Subscribe && rule.Scope != dsl.SubscribeFilter {
					continue
				}
				if req.Ask(judged).Rule() == rule.Name && (err != nil || passes(client, req)) {
					t.Fatalf("%s\nerror: %v\nbut %+v\nunder\n%s", rule, err, req.By(id), analysistest.Text(c.Rules))
				}
			}
		}
	}
}

const apart = `DEFINE RULE Apart WITH PRIORITY 0 FOR Publish TO TOPIC "t/+/#" IF NOT ATTRIBUTE tenant IS TOPIC POSITION 2 THEN DENY`

// A fleet has a rule for each device.
type fleet struct {
	test   string // of that rule
	door   string // of the Connect rule, or of each device's if it has a NAME
	listed bool   // only the users say the tenant
}

var fleets = map[string]fleet{
	"by tenant":          {`USER IS "NAME" AND ATTRIBUTE tenant IS "TENANT"`, `USER IS NOT ""`, false},
	"by user":            {`USER IS "NAME"`, `CLIENTID IS USER`, true},
	"by attribute":       {`ATTRIBUTE device IS TOPIC POSITION 3`, `USER IS NOT ""`, true},
	"by id":              {`CLIENTID IS "id-NAME"`, `USER IS "NAME" AND CLIENTID IS "id-NAME"`, true},
	"by id of user":      {`CLIENTID IS "NAME"`, `CLIENTID IS USER`, true},
	"by id of attribute": {`CLIENTID IS "NAME"`, `CLIENTID IS ATTRIBUTE device`, true},
}

func (f fleet) policy(tb testing.TB, devices int) *analysis.Policy {
	tb.Helper()
	var text strings.Builder
	users := analysis.Users{}
	for i := range devices {
		name, tenant := fmt.Sprint("dev", i), fmt.Sprint("tenant", i%1000)
		rules := `DEFINE RULE NAME WITH PRIORITY 9 FOR Publish TO TOPIC "t/TENANT/NAME/#" IF ` + f.test + " THEN ALLOW\n"
		if i == 0 || strings.Contains(f.door, "NAME") {
			rules += "DEFINE RULE In-NAME WITH PRIORITY 9 FOR Connect IF " + f.door + " THEN ALLOW\n"
		}
		text.WriteString(strings.ReplaceAll(strings.ReplaceAll(rules, "NAME", name), "TENANT", tenant))
		users[name] = usersfile.User{Attributes: map[string]string{"tenant": tenant, "device": name}}
	}
	return analysistest.WithUsers(analysistest.Load(tb, decide.Abstain, text.String()), users)
}

func TestOneLeakInAFleet(t *testing.T) {
	invariants := analysistest.Load(t, decide.Abstain, apart)
	for name, f := range fleets {
		p := f.policy(t, 1000)
		results, err := prove.Run(p, invariants, prove.Options{Listed: f.listed})
		require.NoError(t, err)
		assert.Equal(t, logic.None, results[0].Answer, name)
		if p.Users["dev777"].Attributes["tenant"] = "other"; f.listed {
			results, err = prove.Run(p, invariants, prove.Options{Listed: true})
			require.NoError(t, err)
			assert.Equal(t, "dev777", results[0].Request.User, name)
		}
	}
}

func TestNoProofWithoutTheWork(t *testing.T) {
	// Nine levels cannot differ from each other if each is one of eight texts, which takes many cases to see.
	var each, clash []string
	for level := 1; level <= 9; level++ {
		var texts []string
		for text := range 8 {
			texts = append(texts, fmt.Sprintf(`TOPIC POSITION %d IS "%d"`, level, text))
			for other := 1; other < level; other++ {
				clash = append(clash, fmt.Sprintf(`%s AND TOPIC POSITION %d IS "%d"`, texts[text], other, text))
			}
		}
		each = append(each, "("+strings.Join(texts, " OR ")+")")
	}
	p := analysistest.Load(t, decide.Abstain, "DEFINE RULE Hard WITH PRIORITY 1 FOR Publish IF "+strings.Join(each, " AND ")+
		" AND NOT ("+strings.Join(clash, " OR ")+") THEN ALLOW")
	results, err := prove.Run(p, analysistest.Load(t, decide.Abstain, "DEFINE RULE Never WITH PRIORITY 0 FOR Publish DENY"), prove.Options{Work: 1000})
	require.NoError(t, err)
	assert.Equal(t, logic.OutOfWork, results[0].Answer)
}

func BenchmarkProve(b *testing.B) {
	invariants := analysistest.Load(b, decide.Abstain, apart)
	for name, f := range fleets {
		b.Run(name, func(b *testing.B) {
			p := f.policy(b, 100_000)
			b.ResetTimer()
			for range b.N {
				results, err := prove.Run(p, invariants, prove.Options{Listed: f.listed})
				require.NoError(b, err)
				require.Equal(b, logic.None, results[0].Answer)
			}
		})
	}
}
