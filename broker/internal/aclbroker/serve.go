package aclbroker

import (
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"net"

	mqtt "github.com/mochi-mqtt/server/v2"

	"github.com/topicacl/topicacl/broker/internal/daemon"
	"github.com/topicacl/topicacl/broker/internal/metrics"
	"github.com/topicacl/topicacl/broker/mochi"
)

// maxPacket bounds what a client, known or not, can make the server allocate.
const maxPacket = 16 << 20

// serve runs the broker until a signal stops it.
func serve(ctx context.Context, f *flags, log *slog.Logger) (err error) {
	ctx, hangups, release := daemon.Signals(ctx)
	defer release()

	capabilities := mqtt.NewDefaultServerCapabilities()
	capabilities.MaximumPacketSize = maxPacket
	capabilities.MaximumMessageExpiryInterval = 0 // or retained and queued messages go after a day
	server := mqtt.New(&mqtt.Options{Logger: log, Capabilities: capabilities})
	defer func() { err = errors.Join(err, server.Close()) }()

	passwords, err := addPasswords(server, f, ctx.Done())
	if err != nil {
		return err
	}
	defer passwords.close()
	if err := server.AddHook(new(dropHook), nil); err != nil {
		return err
	}
	hook, err := mochi.Add(server, f.hookOptions())
	if err != nil {
		return err
	}
	if err := hook.Check(); err != nil {
		return err
	}
	if f.Metrics != "" {
		stopMetrics, err := metrics.Serve(f.Metrics, log, hook.Collector())
		if err != nil {
			return err
		}
		defer stopMetrics()
	}
	if err := listen(server, f); err != nil {
		return err
	}
	for {
		select {
		case <-hangups:
			passwords.reload()
			_ = hook.Reload() // It logs its error.
		case <-ctx.Done():
			return nil
		}
	}
}

func listen(server *mqtt.Server, f *flags) error {
	config, err := f.tls.Load(tls.RequireAndVerifyClientCert)
	if err != nil {
		return err
	}
	socket, err := net.Listen("tcp", f.listen)
	if err != nil {
		return err
	}
	if err := server.AddListener(newListener(server, socket, config)); err != nil {
		return errors.Join(err, socket.Close())
	}
	return server.Serve()
}
