package mochi_test

import (
	"errors"
	"net"
	"os"
	"runtime"
	"testing"

	mqtt "github.com/mochi-mqtt/server/v2"
	"github.com/mochi-mqtt/server/v2/hooks/auth"
	"github.com/mochi-mqtt/server/v2/listeners"
	"github.com/mochi-mqtt/server/v2/packets"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/broker/internal/mqtttest"
	"github.com/topicacl/topicacl/broker/mochi"
)

func TestClaimsFromTheHost(t *testing.T) {
	tokens := map[string]mochi.Claims{
		"north":   {Attributes: map[string]string{"site": "north"}},
		"south":   {Groups: []string{"south"}},
		"revoked": {Tags: []string{"Banned"}},
	}
	r := newRig(t, mochi.AuthOnly(new(auth.AllowHook)))
	require.NoError(t, r.add())
	r.hook.Identify(func(_ *mqtt.Client, connect packets.Packet) (mochi.Claims, error) {
		claims, ok := tokens[string(connect.Connect.Password)]
		if !ok {
			return claims, errors.New("not a token")
		}
		return claims, nil
	})
	require.NoError(t, os.WriteFile(r.policy, []byte(`
		DEFINE RULE Admit WITH PRIORITY 1 FOR Connect IF USER HAS Banned THEN DENY ELSE ALLOW
		DEFINE RULE Site WITH PRIORITY 1 FOR Subscribe TO TOPIC "sites/+/#"
			IF ATTRIBUTE site IS TOPIC POSITION 2 OR USER IN GROUP TOPIC POSITION 2 THEN ALLOW`), 0o600))
	require.NoError(t, r.hook.Reload())
	r.serve()
	with := func(token string) mqtttest.Options {
		return mqtttest.Options{V5: true, ID: "id", User: "user", Password: token, Resume: true}
	}
	send := func(payload string) {
		for _, site := range []string{"north", "south"} {
			require.NoError(t, r.server.Publish("sites/"+site+"/x", []byte(site+" "+payload), false, 1))
		}
	}

	north := mqtttest.Connect(t, r.address, with("north")).Listen("sites/#")
	tokens["north"].Attributes["site"] = "south" // The hook has its own copy.
	for _, token := range []string{"forged", "revoked"} {
		_, err := mqtttest.Dial(t, r.address, with(token))
		assert.ErrorIs(t, err, mqtttest.ErrRefused, token)
	}
	runtime.GC()
	send("first")
	send("second")
	north.Expect("north first", "north second")

	north.Sync()
	north.Leave()
	send("while away")
	south := mqtttest.Connect(t, r.address, with("south"))
	south.Sync()
	send("last")
	assert.Equal(t, "south last", south.Next().Payload, "the same names, with other claims")
}

func TestDenialWithoutASourceOfClaims(t *testing.T) {
	const banned = `DEFINE RULE NoBanned WITH PRIORITY 0 FOR Connect IF USER HAS Banned THEN DENY`
	t.Run("before serving", func(t *testing.T) {
		r := newRig(t, mochi.AuthOnly(new(auth.AllowHook)))
		require.NoError(t, r.add())
		r.reload(banned)
		assert.ErrorContains(t, r.hook.Check(), "NoBanned")
		assert.True(t, r.serve().refuses("ana"))
		r.reload("")
		assert.NoError(t, r.hook.Check())
		assert.False(t, r.refuses("ana"))
	})
	t.Run("while serving", func(t *testing.T) {
		r := start(t)
		ana := r.connect("ana")
		ana.Publish("$SYS/Coreflux/Command", "-addRule "+banned)
		assert.Regexp(t, `"ok":false.*"error":.*NoBanned`, ana.Next().Payload)
		require.NoError(t, os.WriteFile(r.policy, []byte(policy+banned), 0o600))
		assert.ErrorContains(t, r.hook.Reload(), "NoBanned")
		assert.False(t, r.refuses("bob"))
	})
}

func TestAUnixSocketsNameIsNoAddress(t *testing.T) {
	t.Chdir(t.TempDir())
	r := start(t)
	require.NoError(t, os.WriteFile(r.policy, []byte(`
		DEFINE RULE Near WITH PRIORITY 1 FOR Connect IF ADDRESS IN "10.0.0.0/8" OR USER IS "ana" THEN ALLOW`), 0o600))
	require.NoError(t, r.hook.Reload())
	listener := listeners.NewUnixSock(listeners.Config{ID: "unix", Address: "broker"})
	require.NoError(t, r.server.AddListener(listener))
	go listener.Serve(r.server.EstablishConnection)
	dial := func(user, name string) error {
		_, err := mqtttest.Dial(t, "", mqtttest.Options{V5: true, ID: user, User: user, Dial: func(string) (net.Conn, error) {
			return net.DialUnix("unix", &net.UnixAddr{Name: name}, &net.UnixAddr{Name: "broker"})
		}})
		return err
	}
	assert.ErrorIs(t, dial("bob", "10.0.0.1"), mqtttest.ErrRefused)
	assert.NoError(t, dial("ana", "10.0.0.2"))
}
