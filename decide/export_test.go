package decide_test

import (
	"strconv"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/dsl"
)

func TestExport(t *testing.T) {
	eng := decide.New(decide.WithMissingElse(decide.Opposite))
	_, _, err := eng.Export()
	require.ErrorContains(t, err, "no policy yet", "an empty file would admit everyone")

	const rule = "DEFINE RULE R WITH PRIORITY 1 FOR Publish\n    IF NOT (USER HAS T OR ADDRESS IN \"10.0.0.0/8\") THEN\n        DENY"
	require.NoError(t, eng.Load("a.lot", []byte(rule)))
	eng.SetUser("ana", decide.User{Tags: []string{"b", "a"}})
	policy, users, err := eng.Export()
	require.NoError(t, err)
	assert.Equal(t, rule+"\n    ELSE\n        ALLOW\n", string(policy.Data))
	assert.JSONEq(t, `{"users": {"ana": {"tags": ["a", "b"]}}}`, string(users.Data))

	eng.SetUser("bob", decide.User{Tags: []string{"Suspended "}})
	_, _, err = eng.Export()
	assert.EqualError(t, err, `user "bob": the name "Suspended " starts or ends with a space`)
}

func TestAddReplacesNoRule(t *testing.T) {
	eng := decide.New()
	add := func(v dsl.Verdict) error {
		var b decide.Batch
		b.SetUser(v.String(), decide.User{})
		b.AddRule(&dsl.Rule{Name: "R.lotnb", Scope: dsl.Publish, Topic: dsl.EveryTopic, Else: v})
		return eng.Apply(&b)
	}
	require.NoError(t, add(dsl.Deny))
	require.ErrorIs(t, add(dsl.Allow), decide.ErrRuleExists)
	assert.Equal(t, "deny (rule R.lotnb)", eng.Client(decide.Identity{}).Publish("$a").String())
	_, listed := eng.User("ALLOW")
	assert.False(t, listed)
}

func BenchmarkBatchOfOneUser(b *testing.B) {
	for _, size := range []int{100, 1_000_000} {
		eng, u := decide.New(), decide.User{Tags: []string{"T"}}
		for i := range size {
			eng.SetUser(strconv.Itoa(i), u)
		}
		b.Run(strconv.Itoa(size), func(b *testing.B) {
			for i := range b.N {
				var batch decide.Batch
				batch.SetUser(strconv.Itoa(i%size), u)
				require.NoError(b, eng.Apply(&batch))
			}
		})
	}
}
