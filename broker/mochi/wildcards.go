package mochi

import (
	"strings"

	mqtt "github.com/mochi-mqtt/server/v2"
	"github.com/mochi-mqtt/server/v2/packets"
)

// The server's "a/+/#" misses the topic "a/b". So such a subscription has a twin, "a/+", in a
// shared group, since only those bring a hook into the choice of subscribers. No client can
// name that group, as it starts with a wildcard.
const twinPrefix = "$share/+"

// twinOf returns the twin of a subscription, if it needs one.
func twinOf(sub packets.Subscription) (_ packets.Subscription, needed bool) {
	group, levels := splitShared(sub.Filter)
	if levels != "+/#" && !strings.HasSuffix(levels, "/+/#") {
		return sub, false
	}
	if mqtt.IsSharedFilter(sub.Filter) {
		group = "+" + group // A group's name may be empty.
	}
	sub.ShareName = []string{sub.Filter} // which the server does not use
	sub.Filter = twinPrefix + group + "/" + strings.TrimSuffix(levels, "/#")
	return sub, true
}

func splitShared(filter string) (group, levels string) {
	if !mqtt.IsSharedFilter(filter) {
		return "", filter
	}
	_, rest, _ := strings.Cut(filter, "/")
	group, levels, _ = strings.Cut(rest, "/")
	return group, levels
}

// updateTwin gives a filter of a session its twin in an index, or takes that out if the
// session no longer has the filter.
func updateTwin(index *mqtt.TopicsIndex, session *mqtt.Client, filter string) {
	sub, subscribed := session.State.Subscriptions.Get(filter)
	sub.Filter = filter
	if twin, needed := twinOf(sub); needed && subscribed {
		index.Subscribe(session.ID, twin)
	} else if needed {
		index.Unsubscribe(twin.Filter, session.ID)
	}
}

// OnUnsubscribed ends the twins with their subscriptions.
func (h *hook) OnUnsubscribed(cl *mqtt.Client, pk packets.Packet) {
	for _, sub := range pk.Filters {
		updateTwin(h.server.Topics, cl, sub.Filter)
	}
}

// correctMatches turns the twins among a topic's subscribers into what they stand for, and
// takes out the groups from which the topic is hidden.
func correctMatches(subs *mqtt.Subscribers, topic string) {
	for filter, members := range subs.Shared {
		if _, levels := splitShared(filter); hidden(topic, levels) {
			delete(subs.Shared, filter)
		} else if strings.HasPrefix(filter, twinPrefix) {
			delete(subs.Shared, filter)
			for id, twin := range members {
				addOriginal(subs, id, twin)
			}
		}
	}
}

func addOriginal(subs *mqtt.Subscribers, id string, sub packets.Subscription) {
	sub.Filter, sub.ShareName = sub.ShareName[0], nil
	if !mqtt.IsSharedFilter(sub.Filter) {
		other, ok := subs.Subscriptions[id]
		if !ok {
			other = sub
		}
		subs.Subscriptions[id] = other.Merge(sub)
		return
	}
	if subs.Shared[sub.Filter] == nil {
		subs.Shared[sub.Filter] = map[string]packets.Subscription{}
	}
	subs.Shared[sub.Filter][id] = sub
}

// hidden reports whether a topic starts with "$" and a filter with a wildcard, which never
// match. The server overlooks that for shared groups and retained messages.
func hidden(topic, filter string) bool {
	return strings.HasPrefix(topic, "$") && strings.IndexAny(filter, "+#") == 0
}

// retainedTopics lists the topics that match a filter and have a retained message. The
// server's own "c/#" misses "c".
func retainedTopics(index *mqtt.TopicsIndex, filter string) (topics []string) {
	messages := index.Messages(filter)
	if parent, ok := strings.CutSuffix(filter, "/#"); ok {
		messages = append(index.Messages(parent), messages...)
	}
	for i := range messages {
		if topic := messages[i].TopicName; !hidden(topic, filter) {
			topics = append(topics, topic)
		}
	}
	return topics
}
