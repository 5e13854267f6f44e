package mochi_test

import (
	"testing"
	"time"

	"github.com/mochi-mqtt/server/v2/hooks/auth"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/broker/internal/mqtttest"
	"github.com/topicacl/topicacl/broker/mochi"
	"github.com/topicacl/topicacl/decide"
)

func TestAnEngineOfYourOwn(t *testing.T) {
	engine := decide.New()
	require.NoError(t, engine.Load("policy.lot", []byte(`DEFINE RULE Door WITH PRIORITY 1 FOR Connect IF USER HAS Banned THEN DENY ELSE ALLOW`)))
	r := newRig(t, mochi.AuthOnly(new(auth.AllowHook)))
	_, err := mochi.Add(r.server, mochi.Options{Engine: engine, MissingElse: decide.Opposite})
	require.ErrorContains(t, err, "decide.New")
	_, err = mochi.Add(r.server, mochi.Options{Engine: engine})
	require.NoError(t, err)

	mqtttest.Connect(t, r.serve().address, mqtttest.Options{User: "eve", ID: "eve", Resume: true})
	eve, _ := r.server.Clients.Get("eve")
	engine.SetUser("eve", decide.User{Tags: []string{"Banned"}})
	require.Eventually(t, eve.Closed, mqtttest.Patience, time.Millisecond)
}
