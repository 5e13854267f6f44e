package request_test

import (
	"os"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/internal/program/request"
)

// The fixture is a record as version 1 has it. It must keep opening, so do not change it.
func TestRecordOfVersion1(t *testing.T) {
	stored, err := os.ReadFile("testdata/record-1.jsonl")
	require.NoError(t, err)
	var entries []request.Entry
	written, r := "", request.NewReader(strings.NewReader(string(stored)))
	for range 4 {
		e, err := r.ReadEntry()
		require.NoError(t, err)
		require.True(t, strings.HasPrefix(string(e.Line()), request.LineStart))
		entries, written = append(entries, e), written+string(e.Line())
	}
	assert.Equal(t, string(stored), written)

	e := entries[1]
	assert.Equal(t, []string{"Operator", "Token"}, e.Tags)
	assert.Equal(t, request.Request{Op: "publish", Topic: `plant/<1>/"x"`, User: "ana", ClientID: "desk", Tags: []string{"Token"}, Address: "fd00::7", Retain: true}, e.Unlisted())
	assert.Equal(t, time.Date(2026, 12, 31, 8, 0, 1, 250e6, time.UTC), e.Time)
	assert.Equal(t, request.Unknown, e.Outcome)
	assert.EqualValues(t, 12, entries[3].Dropped)
}

func TestEntryFaults(t *testing.T) {
	for members, want := range map[string]string{
		`"outcome":"passed","record":2`:   "the record has version 2, and this program reads version 1",
		`"allowed":false`:                 `the key "outcome" is missing`,
		`"outcome":"fine"`:                `unknown outcome "fine"`,
		`"outcome":"passed","time":"now"`: `"now" is not a time`,
		`"outcome":"passed","dropped":-1`: "cannot be negative",
		`"claims":{"user":"x"}`:           `unknown key "user"`,
	} {
		_, err := request.NewReader(strings.NewReader(`{"op":"Connect",` + members + "}")).ReadEntry()
		assert.ErrorContains(t, err, want)
	}
}
