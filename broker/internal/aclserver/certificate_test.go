package aclserver

import (
	"crypto/x509/pkix"
	"encoding/base64"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/topicacl/topicacl/broker/internal/mqtttest"
)

func TestEMQXGivesACertificatesFields(t *testing.T) {
	t.Parallel()
	certifying := func(fields, policy string) *rig {
		return start(t, policy, func(r *rig) { r.config.Users, r.config.CertFields = "", fields })
	}
	with := func(members string) string {
		return post("/emqx", strings.Replace(emqxPublish, "{", "{"+members+",", 1))
	}
	r := certifying("O=tenant,OU=groups", `
		DEFINE RULE Tenant WITH PRIORITY 2 FOR Publish IF ATTRIBUTE tenant IS "a,+ é" THEN ALLOW
		DEFINE RULE Banned WITH PRIORITY 1 FOR Publish IF USER IN GROUP "banned" THEN DENY`)
	c := r.dial()
	const own = `O=a\,\+ \C3\A9`
	for subject, want := range map[string]string{
		own:                          emqxAllow,
		"CN=x+" + own + ",2.5.4.9=y": emqxAllow,
		`OU=x\,OU=banned,` + own:     emqxAllow,
		"OU=x,OU=banned," + own:      emqxDeny,
		`OU=x\\,OU=banned,` + own:    emqxDeny,
		"O=other," + own:             emqxDeny,
		`CN=x\,` + own:               emqxDeny,
		own + `\00`:                  emqxDeny,
		own + `,CN=x\`:               emqxDeny,
		"${cert_subject}":            emqxDeny,
		"":                           emqxDeny,
	} {
		assert.Equal(t, want, c.ask(with(`"cert_pem":"","cert_subject":`+strconv.Quote(subject))).body, subject)
	}
	assert.Contains(t, r.log.String(), "reason=certificate-repeats-O")
	assert.Contains(t, r.log.String(), "reason=no-verified-certificate")
	assert.Equal(t, emqxDeny, c.ask(with(`"attribute_tenant":"a,+ é","cert_subject":"O=other"`)).body)
	assert.Equal(t, emqxDeny, c.ask(with(`"groups":"x, banned","cert_subject":`+strconv.Quote(own))).body)
	assert.Equal(t, hookDeny, c.ask(post("/vernemq", hookPublish, publishHook)).body)
	assert.Contains(t, c.ask(post("/v1/check", `{"op":"publish","topic":"a","groups":[],"attributes":{"tenant":"a,+ é"}}`)).body, `"allowed":true`)

	c = certifying("O=tenant,DNS=groups", allowAll).dial()
	der := mqtttest.Issue(t, nil, pkix.Name{Organization: []string{"acme"}}).Leaf.Raw
	assert.Equal(t, emqxAllow, c.ask(with(`"cert_pem":"`+base64.StdEncoding.EncodeToString(der)+`"`)).body)
	assert.Equal(t, emqxDeny, c.ask(with(`"cert_pem":"AAAA"`)).body)
	assert.Equal(t, emqxDeny, c.ask(with(`"cert_subject":"O=acme"`)).body, "its DNS names are unknown")
}
