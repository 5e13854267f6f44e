package inspect_test

import (
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/fuzz"
	"github.com/topicacl/topicacl/inspect"
)

var _ = inspect.Request(fuzz.Request{})

func TestPageShowsTheExamples(t *testing.T) {
	page, err := os.ReadFile("../docs/program.md")
	require.NoError(t, err)
	code, err := os.ReadFile("example_test.go")
	require.NoError(t, err)
	blocks := regexp.MustCompile("(?s)```go\n(.*?)```").FindAllStringSubmatch(string(page), -1)
	require.NotEmpty(t, blocks)
	for _, block := range blocks {
		for _, paragraph := range strings.Split(block[1], "\n\n") {
			assert.Contains(t, string(code), paragraph)
		}
	}
}

func TestBrokersLinkNoTools(t *testing.T) {
	listing, err := exec.Command("go", "list", "-deps", "../decide", "../gate").Output()
	require.NoError(t, err)
	require.Contains(t, string(listing), "topicacl/internal/compile\n")
	assert.NotRegexp(t, `topicacl/(inspect|fuzz|cmd|internal/analysis|internal/gen)\b`, string(listing))
}

func TestEngineAndFilesAgree(t *testing.T) {
	files := inspect.Files{Policies: []string{"../examples/policy.lot"}, Users: "../examples/users.json", MissingElse: decide.Opposite}
	engine := decide.New(decide.WithMissingElse(files.MissingElse))
	_, err := inspect.Engine(engine)
	require.ErrorContains(t, err, "no policy yet")
	require.NoError(t, engine.LoadFiles(files.Policies...))
	require.NoError(t, engine.LoadUsersFile(files.Users))
	engine.SetUser("odd", decide.User{Tags: []string{"Suspended "}})
	live, err := inspect.Engine(engine)
	require.NoError(t, err)
	read, err := files.Load()
	require.NoError(t, err)

	changes, err := inspect.Diff(read, live)
	require.NoError(t, err)
	assert.Empty(t, changes)
	explain := func(p *inspect.Policy, user string) inspect.Explanation {
		e, err := p.Explain(inspect.Request{Client: decide.Identity{User: user}, Op: "subscribe", Topic: "plant/#"})
		require.NoError(t, err)
		return e
	}
	assert.Equal(t, explain(read, "ana").String(), explain(live, "ana").String())
	assert.Equal(t, []string{"Suspended "}, explain(live, "odd").Request.Client.Tags)

	findings, _ := live.Lint()
	same, _ := read.Lint()
	require.NotEmpty(t, findings, "under this reading, rules hide others")
	assert.Len(t, same, len(findings))

	for _, bad := range []inspect.Request{{}, {Op: "receive", Topic: "a", Retain: true}, {Op: "Connect", Topic: "a"}} {
		_, err = live.Explain(bad)
		assert.Error(t, err, bad)
	}
	for _, bad := range []inspect.Files{{}, {Policies: []string{"missing.lot"}}, {Policies: files.Policies, Users: "missing.json"}} {
		_, err = bad.Load()
		assert.Error(t, err, bad)
	}
}

func TestProveFailsUnlessAllIsProved(t *testing.T) {
	engine := decide.New()
	require.NoError(t, engine.Load("a.lot", []byte(`DEFINE RULE Digits WITH PRIORITY 1 FOR Publish IF USER MATCHES REGEX "^[0-9]+$" THEN ALLOW`)))
	policy, err := inspect.Engine(engine)
	require.NoError(t, err)
	prove := func(body string, clients inspect.Clients) ([]inspect.Result, error) {
		return policy.Prove(decide.File{Name: "i.lot", Data: []byte("DEFINE RULE I WITH PRIORITY 0 FOR " + body)}, clients)
	}

	results, err := prove(`Publish IF USER MATCHES REGEX "[a-z]" THEN DENY`, inspect.AnyClient)
	require.EqualError(t, err, "cannot tell whether invariant I holds: opaque")
	assert.Equal(t, []any{false, "Digits"}, []any{results[0].Proved, results[0].Rule.Name})

	results, err = prove(`Connect IF USER IS "" THEN DENY`, inspect.AnyClient)
	require.ErrorContains(t, err, "a policy without Connect rules allows Connect")
	assert.Equal(t, dsl.Connect.String(), results[0].Counterexample.Op)

	_, err = prove(`Publish IF USER HAS T THEN DENY`, inspect.ListedTraits)
	assert.ErrorContains(t, err, "no users")
}
