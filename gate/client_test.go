package gate

import (
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestAddressesAsBrokersWriteThem(t *testing.T) {
	g, _ := open(t, `DEFINE RULE Near WITH PRIORITY 1 FOR Connect IF ADDRESS IN "10.0.0.0/8" OR ADDRESS IN "fe80::/10" THEN ALLOW`, false)
	for address, want := range map[string]bool{
		"10.1.2.3": true, "10.1.2.3:50000": true, "::ffff:10.1.2.3": true, "[::ffff:10.1.2.3]:1": true,
		"fe80::1": true, "fe80::1%eth0": true, "[fe80::1%eth0]:1883": true,
		"11.1.2.3:1": false, "": false, "@": false, "/run/10.1.2.3": false, "pipe": false,
	} {
		assert.Equal(t, want, g.Client(Identity{User: "ana", ClientID: "id", Address: address}).Connect(), address)
	}
}

func TestARulesNameIsNoFileName(t *testing.T) {
	g, _ := open(t, policy, false)
	reply := g.Client(Identity{}).Command([]byte("-addRule DEFINE RULE from.lotnb WITH PRIORITY 1 FOR ShellCommand DENY"))
	assert.JSONEq(t, `{"ok": true, "command": "addRule", "rule": "from.lotnb"}`, string(reply))
}

func TestAnAdmittedClientIsFromAnywhereOnlyForConnect(t *testing.T) {
	g, _ := open(t, `
		DEFINE RULE Near WITH PRIORITY 1 FOR Connect IF ADDRESS IN "10.0.0.0/8" AND NOT USER IS "eve" THEN ALLOW
		DEFINE RULE Open WITH PRIORITY 1 FOR Publish TO TOPIC "open" ALLOW
		DEFINE RULE Local WITH PRIORITY 1 FOR Publish TO TOPIC "local" IF ADDRESS IN "10.0.0.0/8" THEN ALLOW`, false)
	ana := g.Client(Identity{User: "ana", Admitted: true})
	assert.True(t, ana.Publish("open", false))
	assert.False(t, ana.Publish("local", false))
	assert.False(t, g.Client(Identity{User: "eve", Admitted: true}).Publish("open", false))
	assert.False(t, g.Client(Identity{User: "ana"}).Publish("open", false))
}
