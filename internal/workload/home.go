package workload

import (
	"fmt"
	"math/rand/v2"
	"sort"
	"strings"

	"github.com/topicacl/topicacl/decide"
)

// homeServices have a root each, and so many topics below it.
var homeServices = []struct {
	root   string
	topics int
}{
	{"zigbee2mqtt", 200}, {"homeassistant", 150}, {"frigate", 60}, {"esphome", 40}, {"shellies", 30},
	{"tele", 20}, {"evcc", 20}, {"nodered", 10}, {"owntracks", 5}, {"weather", 5},
}

var homeRooms = []string{"kitchen", "hall", "living_room", "upstairs_bathroom", "garden"}

// A home is modelled on Zigbee2MQTT and its neighbours. Such a service has one connection, and
// publishes below its root: a topic for each device, by its address or a name such as
// kitchen/floor_light, and some topics below that. A few devices make most of the traffic,
// so a service's topics have Zipf frequencies.
//
// Each service has an equal share of the rules: its root, a deny for its bridge's requests,
// and the rooms in which the next service may set things.
type home struct {
	topics [][]string
	sums   []float64 // of the frequencies, by rank
}

func newHome(_ int, seed uint64) model {
	h, sum := home{}, 0.0
	for i, service := range homeServices {
		r, seen := stream(seed, i), map[string]bool{}
		var topics []string
		for len(topics) < service.topics {
			if topic := homeTopic(r, i); !seen[topic] && len(topic) >= 10 && len(topic) <= 70 {
				seen[topic], topics = true, append(topics, topic)
			}
		}
		h.topics = append(h.topics, topics)
	}
	for rank := range homeServices[0].topics {
		sum += 1 / float64(rank+1)
		h.sums = append(h.sums, sum)
	}
	return h
}

func homeTopic(r *rand.Rand, service int) string {
	root, device := homeServices[service].root, pick(r, homeRooms)+"/"+pick(r, siteThings)
	switch p := r.IntN(100); {
	case p < 3:
		return root + "/bridge/request/" + pick(r, siteParts)
	case p < 8:
		return homeServices[(service+len(homeServices)-1)%len(homeServices)].root + "/" + device + "/set"
	case p < 30:
		device = fmt.Sprintf("0x%016x", r.Uint64()>>8)
	case p < 45:
		device = pick(r, siteThings)
	}
	return root + "/" + device + pick(r, []string{"", "", "/availability", "/" + pick(r, siteValues), "/sensor/" + pick(r, siteValues) + "/state"})
}

func (home) rule(i int) rule {
	service, nth := i%len(homeServices), i/len(homeServices)
	name, root := fmt.Sprintf("home-%02d", i), homeServices[service].root
	switch nth {
	case 0:
		return rule{name, 100, root + "/#", grant(`USER IS "`+root+`"`, false)}
	case 1:
		return rule{name, 10, root + "/bridge/request/#", "DENY"}
	}
	next := homeServices[(service+1)%len(homeServices)].root
	return rule{name, 100, strings.Join([]string{root, homeRooms[nth%len(homeRooms)], "+/set/#"}, "/"), grant(`USER IS "`+next+`"`, false)}
}

func (home) identity(service int) decide.Identity {
	root := homeServices[service].root
	return decide.Identity{User: root, ClientID: root + "_1"}
}

func (h home) topic(r *rand.Rand) Request {
	service := r.IntN(len(h.topics))
	topics := h.topics[service]
	return Request{Client: service, Topic: topics[sort.SearchFloat64s(h.sums, r.Float64()*h.sums[len(topics)-1])]}
}
