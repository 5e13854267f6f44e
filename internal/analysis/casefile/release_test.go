package casefile_test

import (
	"os"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/internal/analysis/casefile"
	"github.com/topicacl/topicacl/internal/program/request"
)

func TestFileOfTheLastRelease(t *testing.T) {
	const dir = "../../../dsl/testdata/29d768e/"
	fromGateway := func(topic string) casefile.Case {
		return casefile.Case{Want: casefile.Allow, Request: request.Request{Op: "publish", Topic: topic, ClientID: "gw-7"}}
	}
	want := []casefile.Case{
		{Want: casefile.Allow, Request: request.Request{Op: "Connect", User: "ana", ClientID: "gw-7"}, Rule: "Known"},
		{Want: casefile.Deny, Request: request.Request{Op: "Connect", EmptyUser: true}},
		{Want: casefile.Allow, Request: request.Request{Op: "publish", Topic: "devices/dev-7/temp", User: "dev-7"}},
		{Want: casefile.Deny, Request: request.Request{Op: "publish", Topic: "devices/dev-7/temp", User: "dev-7", Tags: []string{"Other", "Suspended"}}, Rule: "PublishRetained"},
		{Want: casefile.Allow, Request: request.Request{Op: "publish", Topic: `café/a "b" \/x`, User: `dom\ana`, Tags: []string{"night shift"}}},
		{Want: casefile.Allow, Request: request.Request{Op: "receive", Topic: "plant/1/temp", Groups: []string{"plant 1", "a, b"}}},
		{Want: casefile.Partial, Request: request.Request{Op: "subscribe", Topic: "#", User: "ana"}},
		{Want: casefile.Invalid, Request: request.Request{Op: "receive", Topic: "a\x00\u200b\xff"}},
		fromGateway("user=x"),
		fromGateway("address=10.0.0.1"),
		fromGateway("retain=true"),
		fromGateway("retain"),
		fromGateway("attribute=site=north"),
		{Want: casefile.Allow, Request: request.Request{Op: "ShellCommand", User: "admin"}},
	}
	data, err := os.ReadFile(dir + "policy.cases")
	require.NoError(t, err)
	cases, err := parse("policy.cases", data)
	require.NoError(t, err)
	require.Len(t, cases, len(want))

	eng := decide.New()
	require.NoError(t, eng.LoadFiles(dir+"policy.lot", dir+"plant.lotnb"))
	require.NoError(t, eng.LoadUsersFile(dir+"users.json"))
	for i, c := range cases {
		assert.Equal(t, i+2, c.Position.Line)
		want[i].Position = c.Position
		assert.Equal(t, want[i], c)
		assert.Equal(t, c.Want, casefile.VerdictOf(c.Request.Ask(eng.Client(c.Request.Identity()))), c.Position)
	}
}
