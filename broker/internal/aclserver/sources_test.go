package aclserver

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestARequestMustGiveWhatADenialNeeds(t *testing.T) {
	t.Parallel()
	with := func(body, member string) string { return strings.Replace(body, "{", "{"+member+",", 1) }
	const line = `{"op":"publish","topic":"a/b"}`
	requests := map[string]string{
		"emqx":       post("/emqx", emqxPublish),
		"emqx-site":  post("/emqx", with(emqxPublish, `"attribute_site":""`)),
		"emqx-mount": post("/emqx", with(emqxPublish, `"mountpoint":""`)),
		"emqx-tags":  post("/emqx", with(emqxPublish, `"tags":"other"`)),
		"emqx-group": post("/emqx", with(emqxPublish, `"groups":""`)),
		"vernemq":    post("/vernemq", hookPublish, publishHook),
		"rabbitmq":   post("/rabbitmq/vhost", "username=ana&vhost=%2F&client_id=c1"),
		"check":      post("/v1/check", with(line, `"tags":null`)),
		"tags":       post("/v1/check", with(line, `"tags":[]`)),
		"groups":     post("/v1/check", with(line, `"groups":[]`)),
		"attributes": post("/v1/check", with(line, `"attributes":{}`)),
	}
	allows := func(r response) bool {
		return r.body == emqxAllow || r.body == hookOK || r.body == "allow" || strings.Contains(r.body, `"allowed":true`)
	}
	for test, sources := range map[string][]string{
		`USER HAS site`:               {"tags", "emqx-tags"},
		`USER IN GROUP "site"`:        {"groups", "emqx-group"},
		`ATTRIBUTE site IS "x"`:       {"emqx-site", "attributes"},
		`ATTRIBUTE mountpoint IS "x"`: {"emqx-mount", "vernemq", "attributes"},
	} {
		policy := allowAll + "DEFINE RULE Banned WITH PRIORITY 1 FOR Publish IF " + test + " THEN DENY"
		r := start(t, policy, func(r *rig) { r.config.Users = "" })
		bare, listed := r.dial(), start(t, policy).dial()
		var allowed []string
		for name, request := range requests {
			assert.True(t, allows(listed.ask(request)), "%s with a users file", name)
			if allows(bare.ask(request)) {
				allowed = append(allowed, name)
			}
		}
		assert.ElementsMatch(t, sources, allowed, test)
		assert.Equal(t, len(requests)-len(sources), strings.Count(r.log.String(), "rule Banned denies by"), test)
		assert.Regexp(t, `"error":".*rule Banned denies by`, bare.ask(requests["check"]).body)
	}
}
