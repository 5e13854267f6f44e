package workload

import (
	"fmt"
	"math/rand/v2"
	"strings"

	"github.com/topicacl/topicacl/decide"
)

var (
	sparkplugTypes = []string{"DDATA", "DBIRTH", "DDEATH", "DCMD"}
	foreignMetrics = []string{"温度", "Öldruck", "влажность", "振動/振幅", "τάση/φάση-1"}
)

// long has a rule for each device, in three naming schemes by turns: UUIDs,
// Sparkplug B bridged below a plant hierarchy, and names outside ASCII.
// Patterns and topics are eight to twelve levels deep.
type long struct {
	devices int
	seed    uint64
}

func newLong(rules int, seed uint64) model { return long{devices: rules, seed: seed} }

func (l long) pattern(device int) string {
	org, site := device/3000, device/60
	switch device % 3 {
	case 0:
		return fmt.Sprintf("orgs/%s/sites/%s/devices/%s/streams/#",
			uuid(stream(l.seed+1, org)), uuid(stream(l.seed+2, site)), uuid(stream(l.seed, device)))
	case 1:
		return fmt.Sprintf("AcmeManufacturing/Plant-%04d/Packaging/spBv1.0/BottlingLine-%05d/+/EdgeGateway-%06d/FillerController-%07d",
			org, site, device/12, device)
	}
	return fmt.Sprintf("製造本部/第%04d工場/組立ライン-%05d/Prüfstände/станция-%06d/αισθητήρες/計測器-%07d/+/測定値/#",
		org, site, device/12, device)
}

func (l long) rule(i int) rule {
	name := deviceName(i)
	return rule{name, 100, l.pattern(i), grant(`USER IS "`+name+`"`, i%2 == 0)}
}

func (l long) identity(device int) decide.Identity {
	return decide.Identity{User: deviceName(device), ClientID: uuid(stream(l.seed, device))}
}

// target draws a client and the device that it asks about: mostly itself, else
// any other, or one that has no rule.
func (l long) target(r *rand.Rand) (client, device int) {
	client = r.IntN(l.devices)
	switch p := r.IntN(100); {
	case p < 20:
		return client, r.IntN(l.devices)
	case p < 30:
		return client, client + l.devices
	}
	return client, client
}

func (l long) topic(r *rand.Rand) Request {
	client, device := l.target(r)
	var plus, rest string
	switch device % 3 {
	case 0:
		rest = pick(r, []string{"", "v1/", "v2/raw/"}) + pick(r, metrics)
	case 1:
		plus = pick(r, sparkplugTypes)
	default:
		plus, rest = fmt.Sprintf("チャネル%d", r.IntN(8)), pick(r, foreignMetrics)
	}
	topic := strings.Replace(strings.Replace(l.pattern(device), "+", plus, 1), "#", rest, 1)
	return Request{Client: client, Topic: topic}
}

func (l long) filter(r *rand.Rand) Request {
	if percent(r, 50) {
		return widen(r, l.topic(r))
	}
	client, device := l.target(r)
	return Request{Client: client, Topic: l.pattern(device)}
}
