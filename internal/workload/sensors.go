package workload

import (
	"fmt"
	"math/rand/v2"

	"github.com/topicacl/topicacl/decide"
)

// maxSending bounds the sensors that send, so that a ring has room for each to go through its topics.
const maxSending = 50_000

var sensorDevices = []string{"temp", "flow", "pump-1", "valve", "meter", "pressure", "door", "vibration"}

// sensors is modelled on Sparkplug B, whose edge nodes report each of their devices on one fixed
// topic, spBv1.0/GROUP/DDATA/NODE/DEVICE. Each node has a rule, and two to eight devices that it
// reports in turn. One node in 50 is set up with the wrong group, and is denied.
type sensors struct {
	stride int   // between the nodes that send
	sent   []int // by each of those
}

func newSensors(rules int, _ uint64) model {
	sending := min(rules, maxSending)
	return sensors{rules / sending, make([]int, sending)}
}

func nodeName(node int) string { return fmt.Sprintf("edge-%06d", node) }

func (sensors) rule(node int) rule {
	name := nodeName(node)
	return rule{name, 100, fmt.Sprintf("spBv1.0/plant-%d/+/%s/#", node/500, name), grant(`USER IS "`+name+`"`, false)}
}

func (sensors) identity(node int) decide.Identity {
	return decide.Identity{User: nodeName(node), ClientID: nodeName(node)}
}

func (s sensors) topic(r *rand.Rand) Request {
	i := r.IntN(len(s.sent))
	s.sent[i]++
	node := i * s.stride
	group, device := node/500, sensorDevices[s.sent[i]%(2+i%7)]
	if i%50 == 49 {
		group++
	}
	return Request{Client: node, Topic: fmt.Sprintf("spBv1.0/plant-%d/DDATA/%s/%s", group, nodeName(node), device)}
}
