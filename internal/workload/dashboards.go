package workload

import (
	"fmt"
	"math/rand/v2"

	"github.com/topicacl/topicacl/decide"
)

const (
	dashboardViewers  = 4 // who subscribe to everything
	dashboardLines    = 40
	dashboardMachines = 2000 // each with a panel
)

// dashboards is modelled on a plant's unified namespace, read by a historian and a few wall
// displays, and by a panel at each machine. A message goes to those four, which see 4,000
// topics, and to the machine's panel, which sees two. The last viewer may read only half the lines.
type dashboards struct{ waiting []Request } // the rest of the current message's deliveries

func newDashboards(int, uint64) model { return new(dashboards) }

func (*dashboards) rule(i int) rule {
	switch line := i - 2; i {
	case 0:
		return rule{"overview", 100, "works/#", grant("USER HAS Overview", false)}
	case 1:
		return rule{"own-machine", 100, "works/+/+/#", grant("USER IS TOPIC POSITION 3", false)}
	default:
		return rule{fmt.Sprint("line-", line), 100, fmt.Sprintf("works/line-%02d/#", line), grant("USER HAS Supervisor", false)}
	}
}

func (*dashboards) identity(client int) decide.Identity {
	id := decide.Identity{User: fmt.Sprint("viewer-", client), ClientID: fmt.Sprint("hmi-", client), Tags: []string{"Overview"}}
	if machine := client - dashboardViewers; machine >= 0 {
		id.User, id.Tags = fmt.Sprintf("machine-%04d", machine), nil
	} else if machine == -1 {
		id.Tags = []string{"Supervisor"}
	}
	return id
}

func (d *dashboards) topic(r *rand.Rand) Request {
	if len(d.waiting) == 0 {
		machine := r.IntN(dashboardMachines)
		topic := fmt.Sprintf("works/line-%02d/machine-%04d/%s", machine%dashboardLines, machine, pick(r, []string{"state", "output/count"}))
		for _, client := range r.Perm(dashboardViewers + 1) {
			if client == dashboardViewers {
				client += machine
			}
			d.waiting = append(d.waiting, Request{topic, client})
		}
	}
	next := d.waiting[0]
	d.waiting = d.waiting[1:]
	return next
}
