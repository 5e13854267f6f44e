package workload

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/topicacl/topicacl/decide"
)

// The words of a site. They differ in length, and some only in the middle, as real ones do.
var (
	siteServices = []string{
		"zigbee2mqtt", "homeassistant", "tasmota", "esphome", "shellies", "frigate", "nodered", "owntracks",
		"hvac", "plc", "scada", "historian", "evcc", "solar", "doorbell", "mes", "weather", "irrigation",
	}
	siteAreas = []string{"north", "hall-b", "annex", "warehouse", "lab"}
	siteParts = []string{
		"status", "state", "set", "get", "cmd", "config", "events", "tele", "stat", "bridge", "sensor", "switch",
		"light", "alarm", "log", "availability", "energy", "recipe", "ota", "io", "binary_sensor", "v1", "v2",
	}
	siteThings = []string{
		"kitchen", "garage", "living_room", "boiler", "press-4", "line1", "line2", "0x00158d0001a2b3c4", "7",
		"plug-A4CF12", "front_door", "pump-12-inlet", "pump-13-inlet", "cam2", "office", "tank", "meter_main",
	}
	siteValues = []string{
		"temperature", "humidity", "power", "on", "rssi", "LWT", "battery", "position", "0", "value", "SENSOR", "total_kwh",
	}
	siteTags   = []string{"Operator", "Dashboard", "Maintenance", "Automation", "Family", "Guest"}
	siteGroups = []string{"day-shift", "night-shift", "electricians", "upstairs"}
	sitePeople = []string{"ana", "bob", "chen", "dagmar", "emmanuel", "fatima.h", "gus", "hiroshi.tanaka"}
)

// A site is a home or a plant. Each of its services has a user, and three to six rules for
// subtrees, mostly below its own root. People and devices get in by tag, by group or by their
// own name as a level. Their tags and groups are in a users file.
type site struct {
	rules   []siteRule
	members []decide.Identity
}

type siteRule struct {
	rule
	meant []int // the members that it was written for
	own   int   // the level, from 1, that bears the client's name; or 0
	byID  bool  // that name is the client id
}

func newSite(rules int, seed uint64) model {
	s, r := &site{}, stream(seed, 0)
	for i := range 16 + rules/3 {
		s.members = append(s.members, siteMember(r, i))
	}
	everyone := s.those(func(decide.Identity) bool { return true })
	s.rules = []siteRule{
		{rule: rule{"suspended", 0, "", "IF USER HAS Suspended THEN DENY"}},
		{rule: rule{"no-secrets", 5, "+/+/secrets/#", "DENY"}, meant: everyone},
		{rule: rule{"admins", 200, "#", grant("USER HAS Admin", false)}},
		{rule: rule{"own-device", 100, "devices/+/#", grant("USER IS TOPIC POSITION 2", false)}, meant: everyone, own: 2},
	}
	var roots []string
	for i := 0; len(s.rules) < rules; i++ {
		root := siteServices[i%len(siteServices)]
		if area := i / len(siteServices); area > 0 {
			root = siteAreas[(area-1)%len(siteAreas)] + "/" + root
		}
		roots = append(roots, root)
		user := strings.ReplaceAll(root, "/", "-")
		s.members = append(s.members, decide.Identity{User: user, ClientID: fmt.Sprintf("%s_%04x", user, r.IntN(1<<16))})
		for range 3 + r.IntN(4) {
			below := root
			if percent(r, 20) {
				below = pick(r, roots)
			}
			s.rules = append(s.rules, s.subtree(r, below, everyone))
		}
	}
	s.rules = s.rules[:rules]
	return s
}

// siteMember draws a person or a device. The first few make sure that each tag and group is held.
func siteMember(r *rand.Rand, i int) decide.Identity {
	id := decide.Identity{User: fmt.Sprintf("%s-%d", pick(r, []string{"esp32", "gw", "thermostat", "sensor-node"}), i)}
	if i < len(sitePeople) {
		id.User = sitePeople[i]
	}
	id.ClientID = fmt.Sprintf("%s%x", pick(r, []string{"mqttjs_", "DVES_", "c"}), r.Uint32())
	id.Tags, id.Groups = []string{siteTags[i%len(siteTags)]}, []string{siteGroups[i%len(siteGroups)]}
	if tag := pick(r, siteTags); tag != id.Tags[0] && percent(r, 50) {
		id.Tags = append(id.Tags, tag)
	}
	switch i % 32 {
	case 1:
		id.Tags = append(id.Tags, "Admin")
	case 12:
		id.Tags = append(id.Tags, "Suspended")
	}
	return id
}

// those returns the members that pass a test.
func (s *site) those(test func(decide.Identity) bool) (members []int) {
	for i, id := range s.members {
		if test(id) {
			members = append(members, i)
		}
	}
	return members
}

// subtree draws a rule of the newest service, for topics below a root.
func (s *site) subtree(r *rand.Rand, root string, everyone []int) siteRule {
	levels := strings.Split(root, "/")
	for range r.IntN(3) {
		levels = append(levels, pick(r, []string{"+", "+", pick(r, siteParts), pick(r, siteThings)}))
	}
	levels = append(levels, pick(r, siteParts))

	service, tag, group := len(s.members)-1, pick(r, siteTags), pick(r, siteGroups)
	isService := `USER IS "` + s.members[service].User + `"`
	tagged := s.those(func(id decide.Identity) bool { return slices.Contains(id.Tags, tag) })
	made := siteRule{rule: rule{name: fmt.Sprintf("subtree-%03d", len(s.rules)), priority: 100}}
	switch p := r.IntN(100); {
	case p < 50:
		made.body, made.meant = grant(isService, false), []int{service}
	case p < 60:
		made.body, made.meant = grant(isService+" OR USER HAS "+tag, false), slices.Concat(tagged, []int{service})
	case p < 70:
		made.priority, made.body, made.meant = 50, grant("USER HAS "+tag, percent(r, 50)), tagged
	case p < 78:
		made.body = grant(`USER IN GROUP "`+group+`"`, false)
		made.meant = s.those(func(id decide.Identity) bool { return slices.Contains(id.Groups, group) })
	case p < 92:
		levels = append(levels, "+")
		made.meant, made.own, made.byID = everyone, len(levels), percent(r, 50)
		who := map[bool]string{false: "USER", true: "CLIENTID"}[made.byID]
		made.body = grant(fmt.Sprintf("%s IS TOPIC POSITION %d", who, made.own), false)
	case p < 96:
		made.body, made.meant = "ALLOW", everyone
	default:
		made.priority, made.body, made.meant = 10, "IF USER HAS "+tag+" THEN DENY", tagged
	}
	made.pattern = strings.Join(levels, "/") + pick(r, []string{"/#", "/#", "/#", "/+", ""})
	return made
}

func (s *site) rule(i int) rule { return s.rules[i].rule }

func (s *site) identity(client int) decide.Identity { return s.members[client] }

// topic draws until it has one of 10 to 60 bytes.
func (s *site) topic(r *rand.Rand) Request {
	for {
		if req := s.anyTopic(r); len(req.Topic) >= 10 && len(req.Topic) <= 60 {
			return req
		}
	}
}

// anyTopic draws a topic of two to seven levels for one of the rules, mostly from a client
// that the rule was written for.
func (s *site) anyTopic(r *rand.Rand) Request {
	aim := pick(r, s.rules)
	for aim.meant == nil {
		aim = pick(r, s.rules)
	}
	client := pick(r, aim.meant)
	pattern, open := strings.CutSuffix(aim.pattern, "/#")
	levels := strings.Split(pattern, "/")
	for i, level := range levels {
		switch {
		case i+1 == aim.own && aim.byID:
			levels[i] = s.members[client].ClientID
		case i+1 == aim.own:
			levels[i] = s.members[client].User
		case level == "+" && i == 0:
			levels[i] = pick(r, siteServices)
		case level == "+":
			levels[i] = pick(r, siteThings)
		}
	}
	if open {
		for range min(r.IntN(4), 7-len(levels)) {
			levels = append(levels, pick(r, pick(r, [][]string{siteThings, siteValues})))
		}
	}
	switch p := r.IntN(100); {
	case p < 12: // somebody else
		client = r.IntN(len(s.members))
	case p < 20: // a near miss
		levels[r.IntN(len(levels))] = pick(r, siteParts)
	}
	return Request{Client: client, Topic: strings.Join(levels, "/")}
}

func (s *site) filter(r *rand.Rand) Request { return widen(r, s.topic(r)) }
