package decide_test

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/decide"
)

var (
	tenant = decide.Identity{
		User: "ana", ClientID: "ana:7", Groups: []string{"east", "west"},
		Attributes: attributes{"role": "pump", "site": "south"}, Address: netip.MustParseAddr("192.0.2.7"),
	}
	tenantListing = decide.User{Attributes: attributes{"site": "north"}}
)

// A conditionCase is a policy, and a request of tenant with its answer.
type conditionCase struct {
	name  string
	rules []string
	ask   func(*decide.Client, string) decide.Decision
	topic string
	want  decide.Coverage
}

// conditionCases returns a typical use of each kind of test, and chains and name tables of n.
func conditionCases(n int) []conditionCase {
	const none, partial, full = decide.CoverageNone, decide.CoveragePartial, decide.CoverageFull
	publish, retain, subscribe := (*decide.Client).Publish, (*decide.Client).PublishRetained, (*decide.Client).Subscribe
	connect := func(c *decide.Client, _ string) decide.Decision { return c.Connect() }
	refusal := func(c *decide.Client, filter string) decide.Decision { d, _ := c.RefusesFilter(filter); return d }
	grant := func(scope, cond string) []string {
		return []string{rule("Grant 9 "+scope, "sites/+/#", "IF "+cond+" THEN ALLOW")}
	}
	const own, inGroup = "ATTRIBUTE site IS TOPIC POSITION 2", "USER IN GROUP TOPIC POSITION 2"
	form := append(grant("Subscribe", own),
		rule("Form 5 SubscribeFilter", "sites/+/#", "IF FILTER HAS WILDCARD AT POSITION 2 THEN DENY"),
		rule("Exempt 1 SubscribeFilter", "sites/#", `IF FILTER HAS WILDCARD AND FILTER IS "sites/#" THEN ALLOW`))
	cases := []conditionCase{
		{"own-id", []string{rule("R 1 Connect", "", `IF CLIENTID IS USER OR CLIENTID STARTS WITH USER + ":" THEN ALLOW`)}, connect, "", full},
		{"attribute", grant("Publish", `ATTRIBUTE role IS "pump"`), publish, "sites/north/temp", full},
		{"attribute-regex", grant("Publish", `ATTRIBUTE site MATCHES REGEX "^n"`), publish, "sites/north/temp", full},
		{"attribute-at", grant("Publish", own), publish, "sites/north/temp", full},
		{"attribute-at-wildcard", grant("Subscribe", own), subscribe, "sites/+/temp", partial},
		{"group-at", grant("Publish", inGroup), publish, "sites/west/temp", full},
		{"group-at-wildcard", grant("Subscribe", inGroup), subscribe, "sites/+/temp", partial},
		{"address", grant("Publish", `ADDRESS IN "192.0.2.0/24"`), publish, "sites/north/temp", full},
		{"retained", append(grant("Publish", own), rule("R 1 PublishRetained", "sites/+/cmd", "DENY")), retain, "sites/north/cmd", none},
		{"filter-passed", form, subscribe, "sites/north/#", full},
		{"filter-refused", form, subscribe, "sites/+/temp", none},
		{"filter-alone", form, refusal, "#", none},
	}

	// The tenant passes only the last of these. The prefixes have five lengths.
	var networks, sites []string
	for i := range n {
		networks = append(networks, fmt.Sprintf(`ADDRESS IN "10.%d.%d.0/%d"`, i>>8, i&255, 24+2*(i%5)))
		sites = append(sites, fmt.Sprintf(`ATTRIBUTE site IS "s%d"`, i))
	}
	networks, sites = append(networks, `ADDRESS IN "192.0.2.0/24"`), append(sites, `ATTRIBUTE site IS "north"`)
	for i, tests := range [][]string{networks, sites} {
		name := fmt.Sprint([]string{"addresses", "attributes"}[i], "-", n)
		var nameTable []string
		for i, test := range tests {
			nameTable = append(nameTable, rule(fmt.Sprint("R", i, " ", i, " Publish"), "sites/#", "IF "+test+" THEN ALLOW"))
		}
		cases = append(cases,
			conditionCase{"chain-of-" + name, grant("Publish", strings.Join(tests, " OR ")), publish, "sites/north/temp", full},
			conditionCase{"nameTable-of-" + name, nameTable, publish, "sites/north/temp", full})
	}
	return cases
}

func BenchmarkConditions(b *testing.B) {
	for _, c := range conditionCases(10_000) {
		b.Run(c.name, func(b *testing.B) {
			eng := load(b, c.rules...)
			eng.SetUser("ana", tenantListing)
			client := eng.Client(tenant)
			b.ReportAllocs()
			b.ResetTimer()
			var d decide.Decision
			for range b.N {
				d = c.ask(client, c.topic)
			}
			require.Equal(b, c.want, d.Coverage())
		})
	}
}
