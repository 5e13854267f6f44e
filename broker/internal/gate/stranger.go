package gate

// CouldConnect is [Client.Connect], neither logged nor counted.
func (c *Client) CouldConnect() bool { return c.decider.Connect().Allowed() }

// CouldLeaveWill is [Client.Will], neither logged nor counted.
func (c *Client) CouldLeaveWill(topic string) bool {
	return c.CouldConnect() && c.publish(topic).Allowed()
}
