package main

import (
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mochi-mqtt/server/v2/packets"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/broker/internal/launch"
	"github.com/topicacl/topicacl/broker/internal/plugin"
)

// stall times what one client does to a Mosquitto with 100,000 rules and these, and so many offline
// sessions. Meanwhile another sends a message each millisecond, and the longest that one takes is its wait.
func stall(b *testing.B, rules string, sessions int, do func(p *pair) error) {
	b.Helper()
	dir, w := b.TempDir(), workload{shape: perUser, rules: 100_000, extra: rules}
	library, err := launch.BuildPlugin(dir)
	require.NoError(b, err)
	broker, err := start(b.Context(), dir, "mosquitto", ours, library, w)
	require.NoError(b, err)
	defer broker.stop()
	busy, other, devices := new(pair), new(pair), w.devices()
	defer (&load{pairs: []*pair{busy, other}}).close()
	require.NoError(b, busy.connect(broker.address, devices[0]))
	require.NoError(b, other.connect(broker.address, devices[1]))
	for i := range sessions {
		conn, err := net.Dial("tcp", broker.address)
		require.NoError(b, err)
		hello := connect(application(devices[2]), fmt.Sprint("offline-", i))
		hello[9] &^= 2 // the flag for a clean session
		hello = append(hello, subscribe(packets.Subscription{Filter: fmt.Sprintf("plant/%s/%d/#", device(devices[2]), i)})...)
		require.NoError(b, other.exchange(conn, conn, hello, []byte{packets.Connack << 4, 2, 0, 0, packets.Suback << 4, 3, 0, 1, 0}))
		require.NoError(b, errors.Join(conn.(*net.TCPConn).SetLinger(0), conn.Close()))
	}
	require.NoError(b, errors.Join(busy.setDeadline(time.Time{}), other.setDeadline(time.Time{})))
	probe := publish("plant/"+device(devices[1])+"/value", 0)

	var waits []time.Duration
	for b.Loop() {
		done := make(chan error, 1)
		go func() { done <- do(busy) }()
		var longest time.Duration
		for after := 0; after < 100; time.Sleep(time.Millisecond) { // Some of the work may follow the answer.
			after += len(done)
			sent := time.Now()
			require.NoError(b, other.exchange(other.device, other.application, probe, probe))
			longest = max(longest, time.Since(sent))
		}
		require.NoError(b, <-done)
		waits = append(waits, longest)

		b.StopTimer()
		time.Sleep(300 * time.Millisecond) // for the client's allowance to come back
		b.StartTimer()
	}
	slices.Sort(waits)
	b.ReportMetric(waits[len(waits)/2].Seconds()*1000, "ms-wait")
	b.ReportMetric(waits[len(waits)-1].Seconds()*1000, "ms-worst-wait")
}

func BenchmarkStallByCommand(b *testing.B) {
	message := func(topic, payload string) []byte {
		pk := packets.Packet{FixedHeader: packets.FixedHeader{Type: packets.Publish}, TopicName: topic, Payload: []byte(payload)}
		return encode(pk.PublishEncode)
	}
	added := 0
	stall(b, "DEFINE RULE Manage WITH PRIORITY 1 FOR RuleManagementCreation ALLOW", 40_000, func(p *pair) error {
		added++
		rule := fmt.Sprint("Added", added)
		return p.exchange(p.device, p.device,
			message(plugin.CommandTopic, "-addRule DEFINE RULE "+rule+" WITH PRIORITY 1 FOR ShellCommand DENY"),
			message(plugin.ReplyTopic, `{"ok":true,"command":"addRule","rule":"`+rule+`"}`))
	})
}

// BenchmarkStallByFilters sends 1,000 broad filters in one packet. The hostile rules never
// apply, and each doubles the kinds of topic, so every filter runs into the work limit.
func BenchmarkStallByFilters(b *testing.B) {
	var hostile strings.Builder
	for level := range 64 {
		fmt.Fprintf(&hostile, `DEFINE RULE P%d WITH PRIORITY 5 FOR Subscribe TO TOPIC "#"
			IF USER IS TOPIC POSITION %[1]d AND USER IS NOT TOPIC POSITION %[1]d THEN DENY`+"\n", level+1)
	}
	hostile.WriteString(`DEFINE RULE All WITH PRIORITY 9 FOR Subscribe ALLOW`)
	const count = 1000
	packet := subscribe(slices.Repeat([]packets.Subscription{{Filter: "+/+/x/#"}, {Filter: "+/+/+/x/#"}}, count/2)...)
	for _, policy := range []struct{ name, rules string }{{"fleet", ""}, {"hostile", hostile.String()}} {
		b.Run(policy.name, func(b *testing.B) {
			stall(b, policy.rules, 0, func(p *pair) error {
				err := p.exchange(p.device, p.device, packet, []byte{packets.Suback << 4})
				if err == nil {
					_, err = io.CopyN(io.Discard, p.device, 2+2+count) // its length, its id and the answers
				}
				return err
			})
		})
	}
}
