package mochi

import (
	"errors"
	"fmt"

	mqtt "github.com/mochi-mqtt/server/v2"
)

// AuthOnly returns hook without its ACL.
//
// The server allows whatever any one hook allows, and mochi's auth.Hook and
// auth.AllowHook allow what they know nothing of. So beside another hook with an ACL,
// [Add] fails; and if one is added later, every connection is refused.
func AuthOnly(hook mqtt.Hook) mqtt.Hook { return &authOnly{Hook: hook} }

// authOnly asks its hook once what it provides, since the server asks a dozen times
// for each message.
type authOnly struct {
	mqtt.Hook
	provides [256]bool
}

func (a *authOnly) Init(config any) error {
	err := a.Hook.Init(config)
	for event := range a.provides {
		a.provides[event] = byte(event) != mqtt.OnACLCheck && a.Hook.Provides(byte(event))
	}
	return err
}

func (a *authOnly) Provides(event byte) bool { return a.provides[event] }

// Check reports why the policy could not be enforced: another hook has an ACL, or a DENY needs
// a tag, a group or an attribute and there is neither a users file nor [Hook.Identify]. Call it
// before the server is serving. While it would fail, every connection is refused.
func (h *Hook) Check() error { return h.hook.check() }

func (h *hook) check() error {
	var err error
	if !h.gate.Audit {
		err = h.checkAlone()
	}
	if h.identify != nil {
		return err
	}
	return errors.Join(err, h.gate.CheckClaims(nil))
}

func (h *hook) checkAlone() error {
	for _, other := range h.hooks.GetAll() {
		if ours, _ := other.(*hook); ours != h && other.Provides(mqtt.OnACLCheck) {
			return fmt.Errorf("the hook %q has an ACL, which would override the policy; wrap it in mochi.AuthOnly", other.ID())
		}
	}
	return nil
}
