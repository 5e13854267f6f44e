package workload

import (
	"fmt"
	"math/rand/v2"

	"github.com/topicacl/topicacl/decide"
)

const vehicleCount = 1500

var headsigns = []string{"Pier", "Old Mill", "Airport", "Central Station", "University Hospital (M)", "East Harbour via Market Square"}

// vehicles is modelled on Helsinki's high-frequency positioning feed (HFP). Its topics name
// the operator, the vehicle and its journey, and end in the next stop and the digits of the
// position. So a topic is sent two to six times, until the vehicle has moved, and never again.
// The one rule wants the sender's name as a level, which one vehicle in 50 gets wrong.
type vehicles []struct {
	topic string
	left  int // times that it is yet to be sent
}

func newVehicles(int, uint64) model { return make(vehicles, vehicleCount) }

func (vehicles) rule(int) rule {
	return rule{"own-position", 100, "/hfp/v2/journey/+/+/+/+/+/#", grant("USER IS TOPIC POSITION 9", false)}
}

func (vehicles) identity(i int) decide.Identity {
	return decide.Identity{User: fmt.Sprintf("%05d", i), ClientID: fmt.Sprintf("onboard-%05d", i)}
}

func (v vehicles) topic(r *rand.Rand) Request {
	i := r.IntN(len(v))
	if v[i].left == 0 {
		named := i
		if i%50 == 49 {
			named++
		}
		v[i].left = 2 + r.IntN(5)
		v[i].topic = stamped(r, fmt.Sprintf("/hfp/v2/journey/ongoing/vp/%s/%04d/%05d/%d/%d/%s/%02d:%02d/%d/4/60;24/%02d/%02d",
			[]string{"bus", "bus", "tram", "metro"}[i%4], i%20, named, 1000+i/5, 1+i%2, headsigns[i%len(headsigns)],
			6+i%16, i%60, 1_000_000+r.IntN(1_000_000), r.IntN(100), r.IntN(100)))
	}
	v[i].left--
	return Request{Client: i, Topic: v[i].topic}
}
