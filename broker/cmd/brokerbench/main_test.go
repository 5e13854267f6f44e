package main

import (
	"net/http"
	"net/http/httptest"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// TestMain lets the test binary stand in for the command when that starts a server.
func TestMain(m *testing.M) {
	if len(os.Args) > 1 && slices.Contains([]string{"mochi", "aclserver", "constant"}, os.Args[1]) {
		main()
		return
	}
	os.Exit(m.Run())
}

func TestShortRun(t *testing.T) {
	var out strings.Builder
	cmd := newCommand()
	cmd.SetOut(&out)
	cmd.SetArgs([]string{"--broker=mochi", "--rules=4", "--starts=1", "--rounds=1", "--round=5ms"})
	require.NoError(t, cmd.Execute())
	assert.Regexp(t, `^\| Broker .*\n.*\n\| mochi \| per-user \| [1-9].*\n\| mochi \| global \| [1-9].*\n\| mochi \| fan-out \| [1-9].*\n$`, out.String())
}

func TestShortRunOfHTTP(t *testing.T) {
	var out strings.Builder
	cmd := newCommand()
	cmd.SetOut(&out)
	cmd.SetArgs([]string{"http", "--rules=50", "--requests=200", "--rounds=1", "--round=5ms"})
	require.NoError(t, cmd.Execute())
	assert.Regexp(t, `^\| Route .*\n.*\n(\| /[a-z1/]+ \| [a-z]+ \| [1-9]\d% \| [1-9].*\n){6}$`, out.String())
}

func TestAWrongAnswerIsCaught(t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(answerConstant))
	defer server.Close()
	l := &httpLoad{server: &process{address: server.Listener.Addr().String()}, check: true, ring: []exchange{
		{request: httpRequest("/emqx", "", "{}"), verdict: []byte(`"deny"`)},
	}}
	_, err := l.run(time.Millisecond)
	assert.ErrorContains(t, err, `want "deny"`)
}

func TestABrokerWithoutItsACLIsCaught(t *testing.T) {
	for _, shape := range allShapes {
		w := workload{shape: shape, rules: 2}
		process, err := start(t.Context(), t.TempDir(), "mochi", noACL, "", w)
		require.NoError(t, err)
		l := &load{broker: process}
		assert.ErrorContains(t, l.prepare(w, true, time.Millisecond), "a forbidden message")
		l.close()
		process.stop()
	}
}

func TestRowPairsTheRounds(t *testing.T) {
	r := results{
		{{rate: 1000, cpu: 10}, {rate: 2000, cpu: 20}, {rate: 4000, cpu: 30}},
		{{rate: 900, cpu: 11}, {rate: 1000, cpu: 22}, {rate: 2800, cpu: 33}},
	}
	assert.Equal(t, []string{"2,000", "1,000"}, r.medians(rate))
	assert.Equal(t, []string{"20", "22"}, r.medians(cpu))
	assert.Equal(t, []string{"70.0% (60.0–80.0)"}, r.shares())
}
