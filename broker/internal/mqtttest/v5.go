package mqtttest

import (
	"context"

	"github.com/eclipse/paho.golang/packets"
	"github.com/eclipse/paho.golang/paho"
)

type v5 struct{ client *paho.Client }

func (c *Client) connect5(o Options) error {
	client := paho.NewClient(paho.ClientConfig{
		Conn:                       packets.NewThreadSafeConn(c.conn),
		PacketTimeout:              Patience,
		EnableManualAcknowledgment: o.ReceiveMaximum > 0,
		OnPublishReceived: []func(paho.PublishReceived) (bool, error){func(r paho.PublishReceived) (bool, error) {
			p := r.Packet
			c.acks <- func() error { return r.Client.Ack(p) }
			c.inbox <- Message{Topic: p.Topic, Payload: string(p.Payload), QoS: p.QoS, Retain: p.Retain}
			return true, nil
		}},
	})
	c.protocol = v5{client}
	connect := &paho.Connect{
		ClientID: o.ID, CleanStart: !o.Resume, KeepAlive: 60,
		Username: o.User, UsernameFlag: o.User != "",
		Password: []byte(o.Password), PasswordFlag: o.Password != "",
		Properties: &paho.ConnectProperties{
			RequestProblemInfo: true,
			ReceiveMaximum:     ifSet(o.ReceiveMaximum),
			TopicAliasMaximum:  ifSet(o.AliasMaximum),
		},
	}
	if o.Resume {
		connect.Properties.SessionExpiryInterval = ifSet[uint32](600)
	}
	if w := o.Will; w != nil {
		connect.WillMessage = &paho.WillMessage{Topic: w.Topic, Payload: []byte(w.Payload), QoS: w.QoS, Retain: w.Retain}
		connect.WillProperties = &paho.WillProperties{WillDelayInterval: ifSet(o.WillDelay)}
	}
	ack, err := client.Connect(context.Background(), connect)
	if ack != nil && ack.ReasonCode >= 0x80 {
		return refusal(ack.ReasonCode)
	}
	return err
}

func ifSet[T uint16 | uint32](n T) *T {
	if n == 0 {
		return nil
	}
	return &n
}

func (p v5) publish(m Message) error {
	ack, err := p.client.Publish(context.Background(), &paho.Publish{
		Topic: m.Topic, Payload: []byte(m.Payload), QoS: m.QoS, Retain: m.Retain,
		Properties: &paho.PublishProperties{TopicAlias: ifSet(m.Alias)},
	})
	if ack != nil && ack.ReasonCode >= 0x80 {
		return refusal(ack.ReasonCode)
	}
	return err
}

func (p v5) subscribe(filter string) error {
	ack, err := p.client.Subscribe(context.Background(), &paho.Subscribe{
		Subscriptions: []paho.SubscribeOptions{{Topic: filter, QoS: 1}},
	})
	if ack != nil && ack.Reasons[0] >= 0x80 {
		return refusal(ack.Reasons[0])
	}
	return err
}

func (p v5) unsubscribe(filter string) error {
	_, err := p.client.Unsubscribe(context.Background(), &paho.Unsubscribe{Topics: []string{filter}})
	return err
}

func (p v5) disconnect() { _ = p.client.Disconnect(&paho.Disconnect{}) }
