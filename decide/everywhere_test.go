package decide_test

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/topicacl/topicacl/decide"
)

// These policies have enough shapes of pattern for a grid, in rows of one word and of two.
func TestRulesForEveryTopicReachEachClientThatTheyName(t *testing.T) {
	who := decide.Identity{User: "ana", ClientID: "c1", Tags: []string{"Own"}, Groups: []string{"mine"}}
	for _, size := range []int{0, 100} {
		rules := []string{rule("Other 1 Publish", "#", "IF USER HAS Absent THEN DENY")}
		for i, pattern := range []string{"plant/#", "+/x", "+/+/x", "+/+/+/x"} {
			rules = append(rules, rule(fmt.Sprint("Grant", i, " 5 Publish"), pattern, "ALLOW"))
		}
		for i := range size {
			rules = append(rules, rule(fmt.Sprint("More", i, " 5 Publish"), fmt.Sprintf("%d/%d", i%10, i/10), "ALLOW"))
		}
		for body, denied := range map[string]bool{
			`IF USER IS "ana" THEN DENY`:                               true,
			`IF CLIENTID IS "c1" THEN DENY`:                            true,
			`IF USER HAS Own THEN DENY`:                                true,
			`IF USER IN GROUP "mine" THEN DENY`:                        true,
			`IF USER HAS Absent OR USER HAS Listed THEN DENY`:          true,
			`IF NOT USER HAS Absent THEN DENY`:                         true,
			`IF USER HAS Absent THEN ALLOW ELSE DENY`:                  true,
			`IF USER HAS Absent OR USER IS TOPIC POSITION 2 THEN DENY`: true,
			`IF USER HAS Absent OR USER MATCHES REGEX "^a" THEN DENY`:  true,
			`DENY`:                         true,
			`IF USER HAS Absent THEN DENY`: false,
			`IF USER HAS Own AND USER HAS Absent THEN DENY`: false,
		} {
			eng := load(t, append([]string{rule("Stop 2 Publish", "", body)}, rules...)...)
			eng.SetUser("ana", decide.User{Tags: []string{"Listed"}})
			assert.Equal(t, !denied, eng.Client(who).Publish("plant/ana/temperature").Allowed(), "%s, with %d more rules", body, size)
		}
	}
}

func TestRulesForEverySysTopicAreNotPassedOverWithThePlainOnes(t *testing.T) {
	rules := []string{rule("Other 1 Subscribe", "#", "IF USER HAS Absent THEN DENY"), rule("Stop 1 SubscribeSys", "", "DENY")}
	for i, pattern := range []string{"$SYS/#", "$SYS/x", "$SYS/+/x", "$SYS/+/+/x"} {
		rules = append(rules, rule(fmt.Sprint("Grant", i, " 5 SubscribeSys"), pattern, "ALLOW"))
	}
	assert.Equal(t, "deny (rule Stop)", load(t, rules...).Client(ana).Receive("$SYS/broker/uptime").String())
}
