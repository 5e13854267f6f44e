package rabbitmq

import (
	"errors"
	"fmt"
	"net/url"
	"strings"
)

// A request has the fields of any of the four forms.
type request struct {
	user, id, address, vhost, tags  string
	resource, name, permission, key string

	hasPassword bool // which is never read
}

// parse reads a form. Fields that it does not know are skipped, as releases add some.
func (r *request) parse(form string) error {
	const username = 0
	fields := [...]struct {
		name  string
		value *string
	}{
		username: {"username", &r.user},
		{"vhost", &r.vhost}, {"resource", &r.resource}, {"name", &r.name}, {"permission", &r.permission},
		{"tags", &r.tags}, {"routing_key", &r.key}, {"client_id", &r.id}, {"ip", &r.address},
	}
	var seen [len(fields)]bool
	for pair := range strings.SplitSeq(form, "&") {
		name, value, _ := strings.Cut(pair, "=")
		switch name {
		case "password":
			r.hasPassword = true
		case "variable_map.client_id":
			name = "client_id"
		}
		for i, field := range &fields {
			if field.name != name {
				continue
			}
			if seen[i] {
				return fmt.Errorf("the form has %s twice", name)
			}
			text, err := url.QueryUnescape(value)
			if err != nil {
				return fmt.Errorf("%s: %w", name, err)
			}
			*field.value, seen[i] = text, true
			break
		}
	}
	if !seen[username] {
		return errors.New("the form has no username")
	}
	return nil
}
