package decide_test

import (
	"bytes"
	"encoding/json"
	"maps"
	"os"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/internal/program/request"
)

func TestVerdictsOfTheLastRelease(t *testing.T) {
	const dir = "../dsl/testdata/29d768e/"
	lines := func(name string) [][]byte {
		data, err := os.ReadFile(dir + name)
		require.NoError(t, err)
		return bytes.Split(bytes.TrimSpace(data), []byte("\n"))
	}
	for name, reading := range map[string]decide.MissingElse{"abstain": decide.Abstain, "opposite": decide.Opposite} {
		eng := decide.New(decide.WithMissingElse(reading))
		require.NoError(t, eng.LoadFiles(dir+"policy.lot", dir+"plant.lotnb"))
		require.NoError(t, eng.LoadUsersFile(dir+"users.json"))
		requests, answers := lines("requests.jsonl"), lines(name+".jsonl")
		require.Len(t, answers, len(requests))

		deciding := map[string]bool{}
		for i, line := range requests {
			req, err := request.NewReader(bytes.NewReader(line)).Read()
			require.NoError(t, err)
			var want request.Answer
			require.NoError(t, json.Unmarshal(answers[i], &want))
			assert.Equal(t, want, req.Answer(req.Ask(eng.Client(req.Identity()))), "%s: %s", name, line)
			deciding[want.Rule] = true
		}
		if reading == decide.Abstain {
			delete(deciding, "")
			assert.ElementsMatch(t, slices.Collect(maps.Keys(deciding)), slices.Collect(eng.RuleNames()))
		}
	}
}
