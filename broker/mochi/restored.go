package mochi

import mqtt "github.com/mochi-mqtt/server/v2"

// isRestored reports whether a session is from storage, and its client has not returned.
func isRestored(cl *mqtt.Client) bool { return cl.Net.Conn == nil && cl.Closed() }

// restoreAddress gives a session from storage its last address, which the server leaves out.
// It runs while Serve reads the storage.
func (h *hook) restoreAddress(cl *mqtt.Client) {
	if h.storedAddresses == nil {
		h.storedAddresses = map[string]string{}
		stored, _ := h.hooks.StoredClients() // That logs its error, and the addresses stay unknown.
		for _, c := range stored {
			h.storedAddresses[c.ID] = c.Remote
		}
	}
	cl.Net.Remote = h.storedAddresses[cl.ID]
}

// cannotJudge reports whether a session has lost its claims or its address in storage. Then
// all is queued for it, and judged only as it is sent.
func (h *hook) cannotJudge(cl *mqtt.Client) bool {
	return isRestored(cl) && (h.hasClaims() || cl.Net.Remote == "")
}

// OnStarted comes when the sessions from storage are there, and it is too late for [Hook.Identify].
func (h *hook) OnStarted() {
	h.start.Do(func() {
		h.serving.Store(true)
		h.storedAddresses = nil
		for _, cl := range h.server.Clients.GetAll() {
			for filter := range cl.State.Subscriptions.GetAll() {
				updateTwin(h.server.Topics, cl, filter)
			}
		}
	})
}
