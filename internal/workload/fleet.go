package workload

import (
	"fmt"
	"math/rand/v2"

	"github.com/topicacl/topicacl/decide"
)

const (
	devicesPerTenant = 200
	devicesPerSite   = 20
)

var (
	forbidden = []string{"firmware", "keys"}
	alarms    = []string{"overheat", "door-open", "power/lost", "tamper"}
)

// A fleet has a rule for each device, one for each tenant, and two global
// denies. Its clients are the devices, each tagged with its tenant.
type fleet struct{ tenants, devices int }

func newFleet(rules int, _ uint64) model {
	rest := rules - len(forbidden)
	tenants := (rest + devicesPerTenant) / (devicesPerTenant + 1)
	return fleet{tenants: tenants, devices: rest - tenants}
}

func tenantName(tenant int) string { return fmt.Sprintf("tenant-%04d", tenant) }
func deviceName(device int) string { return fmt.Sprintf("dev-%07d", device) }

func devicePath(device int) string {
	return fmt.Sprintf("%s/site-%02d/%s",
		tenantName(device/devicesPerTenant), device%devicesPerTenant/devicesPerSite, deviceName(device))
}

func (f fleet) rule(i int) rule {
	switch {
	case i < f.devices:
		name := deviceName(i)
		return rule{name, 100, devicePath(i) + "/telemetry/#", grant(`USER IS "`+name+`"`, i%2 == 0)}
	case i < f.devices+f.tenants:
		name := tenantName(i - f.devices)
		return rule{name, 50, name + "/+/+/alarm/#", grant("USER HAS "+name, false)}
	}
	level := forbidden[i-f.devices-f.tenants]
	return rule{"no-" + level, 1, "+/+/+/" + level + "/#", "DENY"}
}

func (fleet) identity(device int) decide.Identity {
	return decide.Identity{
		User:     deviceName(device),
		ClientID: fmt.Sprintf("gw-%07d", device),
		Tags:     []string{tenantName(device / devicesPerTenant)},
	}
}

func (f fleet) topic(r *rand.Rand) Request {
	client := r.IntN(f.devices)
	device, rest := client, "/telemetry/"+pick(r, metrics)
	switch p := r.IntN(100); {
	case p < 60: // its own telemetry
	case p < 70: // any device's telemetry
		device = r.IntN(f.devices)
	case p < 80:
		rest = "/alarm/" + pick(r, alarms)
	case p < 83:
		device, rest = r.IntN(f.devices), "/alarm/"+pick(r, alarms)
	case p < 90:
		rest = "/" + pick(r, forbidden) + "/update"
	case p < 95: // a subtree that has no rule
		rest = "/debug/" + pick(r, metrics)
	default: // a device that has no rule
		device += f.devices
	}
	return Request{Client: client, Topic: devicePath(device) + rest}
}

func (f fleet) filter(r *rand.Rand) Request {
	client := r.IntN(f.devices)
	var filter string
	switch p := r.IntN(100); {
	case p < 35:
		filter = devicePath(client) + "/telemetry/#"
	case p < 75:
		return widen(r, f.topic(r))
	case p < 85:
		filter = devicePath(r.IntN(f.devices)) + "/telemetry/#"
	case p < 95: // partial, since it takes in the global denies
		filter = devicePath(client) + "/#"
	default:
		filter = tenantName(client/devicesPerTenant) + "/+/+/alarm/#"
	}
	return Request{Client: client, Topic: filter}
}

func (f fleet) ownFilter(r *rand.Rand) Request {
	client := r.IntN(f.devices)
	return Request{Client: client, Topic: devicePath(client) + "/telemetry/#"}
}
