package main

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/mochi-mqtt/server/v2/packets"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/broker/internal/launch"
	"github.com/topicacl/topicacl/broker/internal/plugin"
)

// BenchmarkCommand times -addRule on Mosquitto at 100,000 rules. Meanwhile another client
// sends a message each millisecond, and the longest that one takes is its wait.
func BenchmarkCommand(b *testing.B) {
	dir, w := b.TempDir(), workload{shape: perUser, rules: 100_000, managed: true}
	library, err := launch.BuildPlugin(dir)
	require.NoError(b, err)
	broker, err := start(b.Context(), dir, "mosquitto", ours, library, w)
	require.NoError(b, err)
	defer broker.stop()
	admin, other, devices := new(pair), new(pair), w.devices()
	defer (&load{pairs: []*pair{admin, other}}).close()
	require.NoError(b, admin.connect(broker.address, devices[0]))
	require.NoError(b, other.connect(broker.address, devices[1]))
	probe := publish("plant/"+device(devices[1])+"/value", 0)
	message := func(topic, payload string) []byte {
		pk := packets.Packet{FixedHeader: packets.FixedHeader{Type: packets.Publish}, TopicName: topic, Payload: []byte(payload)}
		return encode(pk.PublishEncode)
	}

	var waits []time.Duration
	for b.Loop() {
		rule, replied := fmt.Sprint("Added", len(waits)), make(chan error, 1)
		go func() {
			replied <- admin.exchange(admin.device, admin.device,
				message(plugin.Topics.Command, "-addRule DEFINE RULE "+rule+" WITH PRIORITY 1 FOR ShellCommand DENY"),
				message(plugin.Topics.Reply, `{"ok":true,"command":"addRule","rule":"`+rule+`"}`))
		}()
		var longest time.Duration
		for ; len(replied) == 0; time.Sleep(time.Millisecond) {
			sent := time.Now()
			require.NoError(b, other.exchange(other.device, other.application, probe, probe))
			longest = max(longest, time.Since(sent))
		}
		require.NoError(b, <-replied)
		waits = append(waits, longest)
	}
	slices.Sort(waits)
	b.ReportMetric(waits[len(waits)/2].Seconds()*1000, "ms-wait")
	b.ReportMetric(waits[len(waits)-1].Seconds()*1000, "ms-worst-wait")
}
