package main

import (
	"log/slog"
	"net"
	"testing"
	"time"

	paho "github.com/eclipse/paho.mqtt.golang"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/broker/internal/mqtttest"
	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/gate"
)

const policy = `
DEFINE RULE Door WITH PRIORITY 1 FOR Connect IF USER HAS Banned THEN DENY ELSE ALLOW
DEFINE RULE Write WITH PRIORITY 1 FOR Publish TO TOPIC "a/#" ALLOW
DEFINE RULE Read WITH PRIORITY 2 FOR Subscribe ALLOW
DEFINE RULE Secret WITH PRIORITY 1 FOR Subscribe TO TOPIC "a/secret" DENY`

func TestABannedClientIsCutOff(t *testing.T) {
	engine := decide.New()
	require.NoError(t, engine.Load("policy.lot", []byte(policy)))
	g, err := gate.New(engine, gate.Options{Log: slog.New(slog.DiscardHandler)})
	require.NoError(t, err)
	defer g.Close()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	go func() { _ = serve(listener, g) }()
	address := listener.Addr().String()

	reader := mqtttest.Connect(t, address, mqtttest.Options{User: "ana", ID: "reader"}).Listen("#")
	assert.False(t, reader.Subscribe("a/secret"))
	_, err = mqtttest.Dial(t, address, mqtttest.Options{User: "eve", ID: "reader"})
	assert.ErrorIs(t, err, mqtttest.ErrRefused, "another user's session")

	lost := make(chan struct{})
	eve := paho.NewClient(paho.NewClientOptions().AddBroker("tcp://"+address).SetUsername("eve").SetClientID("eve").
		SetWill("a/will", "will", 0, false).SetAutoReconnect(false).SetConnectionLostHandler(func(paho.Client, error) { close(lost) }))
	connected := eve.Connect()
	require.True(t, connected.WaitTimeout(mqtttest.Patience))
	require.NoError(t, connected.Error())
	for _, topic := range []string{"b", "a/secret", "a/open"} {
		eve.Publish(topic, 0, false, topic).Wait()
	}
	reader.Expect("a/open")

	engine.SetUser("eve", decide.User{Tags: []string{"Banned"}})
	select {
	case <-lost:
	case <-time.After(mqtttest.Patience):
		t.Fatal("eve is still connected")
	}
	_, err = mqtttest.Dial(t, address, mqtttest.Options{User: "eve", ID: "eve"})
	assert.ErrorIs(t, err, mqtttest.ErrRefused)
	reader.Send(mqtttest.Message{Topic: "a/last", Payload: "and no will"})
	reader.Expect("and no will")
}
