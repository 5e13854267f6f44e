package labels

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/decide"
)

func load(body, users string) ([]decide.File, *decide.File) {
	policies := []decide.File{{Name: "p.lot", Data: []byte(`DEFINE RULE R WITH PRIORITY 1 FOR Publish ` + body)}}
	if users == "" {
		return policies, nil
	}
	return policies, &decide.File{Name: "u.json", Data: []byte(`{"users": {` + users + `}}`)}
}

func TestWhatADenialNeeds(t *testing.T) {
	for body, want := range map[string]string{
		`IF USER HAS Banned THEN DENY`:                                    `the tag "Banned"`,
		`IF NOT USER HAS Banned THEN ALLOW`:                               `the tag "Banned"`,
		`IF USER IS "a" THEN ALLOW ELSE IF USER IN GROUP "out" THEN DENY`: `the group "out"`,
		`IF USER IN GROUP TOPIC POSITION 2 THEN DENY`:                     `a group`,
		`IF ATTRIBUTE state IS "banned" THEN DENY ELSE ALLOW`:             `the attribute "state"`,
		`IF ATTRIBUTE state IS NOT "banned" THEN ALLOW`:                   `the attribute "state"`,
		`IF ATTRIBUTE ban IS "" THEN ALLOW`:                               `the attribute "ban"`,
		`IF ATTRIBUTE ban IS NOT "" THEN DENY`:                            `the attribute "ban"`,
		`IF ATTRIBUTE state MATCHES REGEX "^(ok)?$" THEN ALLOW`:           `the attribute "state"`,
		`IF ATTRIBUTE state STARTS WITH "ban" THEN DENY`:                  `the attribute "state"`,
		`IF TOPIC POSITION 2 IS "x" + ATTRIBUTE rival THEN DENY`:          `the attribute "rival"`,
		`IF CLIENTID IS ATTRIBUTE stolen THEN DENY`:                       `the attribute "stolen"`,

		`IF USER HAS Staff THEN ALLOW ELSE DENY`:                  "",
		`IF NOT USER HAS Staff THEN DENY`:                         "",
		`IF NOT NOT USER IN GROUP "in" THEN ALLOW`:                "",
		`IF ATTRIBUTE site IS "" THEN DENY`:                       "",
		`IF ATTRIBUTE site IS NOT "north" THEN DENY`:              "",
		`IF NOT ATTRIBUTE site IS TOPIC POSITION 2 THEN DENY`:     "",
		`IF ATTRIBUTE state MATCHES REGEX "^ok$" THEN ALLOW`:      "",
		`IF USER IS "mallory" OR ADDRESS IN "10.0.0.1" THEN DENY`: "",
	} {
		missing, err := Check(load(body, ""))
		require.NoError(t, err, body)
		if want == "" {
			assert.NoError(t, missing.Unless(nil), body)
			continue
		}
		assert.ErrorContains(t, missing.Unless(nil), "rule R denies by "+want+", and nothing gives", body)
		assert.NoError(t, missing.Unless(func(_, _ string) bool { return true }), body)

		missing, err = Check(load(body, " "))
		assert.NoError(t, err, body)
		assert.Empty(t, missing, "an empty users file is a source")
	}
}

func TestEachAttributeNeedsItsOwnSource(t *testing.T) {
	missing, err := Check(load(`IF ATTRIBUTE a IS "x" OR ATTRIBUTE b IS "x" THEN DENY`, ""))
	require.NoError(t, err)
	assert.ErrorContains(t, missing.Unless(func(_, name string) bool { return name == "a" }), `p.lot:1:68: rule R denies by the attribute "b"`)
}

func TestLetterCase(t *testing.T) {
	const body = `IF USER HAS Banned OR USER IN GROUP "Out" OR USER IN GROUP "OUT" OR ATTRIBUTE state IS "off" THEN DENY ELSE IF USER HAS Staff THEN ALLOW`
	for user, want := range map[string]string{
		`{"tags": ["banned"]}`:             `the tag "Banned", but in u.json the user "ana" has the tag "banned"`,
		`{"groups": ["out"]}`:              `the group "Out", but in u.json the user "ana" has the group "out"`,
		`{"attributes": {"State": "off"}}`: `the attribute "state", but in u.json the user "ana" has the attribute "State":`,
		`{"attributes": {"state": "Off"}}`: `has the attribute "state" with the value "Off"`,

		`{"tags": ["banned", "Banned"]}`:  "",
		`{"groups": ["OUT", "banned"]}`:   "",
		`{"tags": ["staff"]}`:             "",
		`{"attributes": {"state": "on"}}`: "",
	} {
		_, err := Check(load(body, `"zoe": `+user+`, "ana": `+user))
		if want == "" {
			assert.NoError(t, err, user)
		} else if assert.ErrorContains(t, err, want, user) {
			assert.Len(t, err, 1, user)
		}
	}
}
