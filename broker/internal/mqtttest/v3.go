package mqtttest

import (
	"errors"
	"net"
	"net/url"

	paho "github.com/eclipse/paho.mqtt.golang"
)

type v3 struct{ client paho.Client }

func (c *Client) connect3(o Options) error {
	options := paho.NewClientOptions().AddBroker("tcp://" + c.conn.RemoteAddr().String()).
		SetCustomOpenConnectionFn(func(*url.URL, paho.ClientOptions) (net.Conn, error) { return c.conn, nil }).
		SetProtocolVersion(4).SetAutoReconnect(false).SetCleanSession(!o.Resume).
		SetClientID(o.ID).SetUsername(o.User).SetPassword(o.Password).
		SetDefaultPublishHandler(func(_ paho.Client, m paho.Message) {
			c.inbox <- Message{Topic: m.Topic(), Payload: string(m.Payload()), QoS: m.Qos(), Retain: m.Retained()}
		})
	if o.Will != nil {
		options.SetWill(o.Will.Topic, o.Will.Payload, o.Will.QoS, o.Will.Retain)
	}
	client := paho.NewClient(options)
	c.protocol = v3{client}
	token := client.Connect()
	err := wait(token)
	if code := token.(*paho.ConnectToken).ReturnCode(); code >= 1 && code <= 5 {
		return refusal(code)
	}
	return err
}

func wait(token paho.Token) error {
	if !token.WaitTimeout(Patience) {
		return errors.New("no acknowledgement came")
	}
	return token.Error()
}

func (p v3) publish(m Message) error {
	return wait(p.client.Publish(m.Topic, m.QoS, m.Retain, m.Payload))
}

func (p v3) subscribe(filter string) error {
	token := p.client.Subscribe(filter, 1, nil)
	err := wait(token)
	for _, code := range token.(*paho.SubscribeToken).Result() {
		if code >= 0x80 {
			return refusal(code)
		}
	}
	return err
}

func (p v3) unsubscribe(filter string) error { return wait(p.client.Unsubscribe(filter)) }

func (p v3) disconnect() { p.client.Disconnect(uint(Patience.Milliseconds())) }
