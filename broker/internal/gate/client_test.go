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
		// The same connection and names each time, so the address alone must tell them apart.
		assert.Equal(t, want, g.Client(1, Identity{User: "ana", ID: "id", Address: address}).Connect(), address)
	}
}

func TestARulesNameIsNoFileName(t *testing.T) {
	g, _ := open(t, policy, false)
	reply := g.Stranger(Identity{}).Command([]byte("-addRule DEFINE RULE from.lotnb WITH PRIORITY 1 FOR ShellCommand DENY"))
	assert.JSONEq(t, `{"ok": true, "command": "addRule", "rule": "from.lotnb"}`, string(reply))
}
