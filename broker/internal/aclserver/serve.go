package aclserver

import (
	"context"
	"log/slog"
	"net"

	"github.com/topicacl/topicacl/broker/internal/aclserver/rabbitmq"
	"github.com/topicacl/topicacl/broker/internal/daemon"
	"github.com/topicacl/topicacl/broker/internal/gate"
	"github.com/topicacl/topicacl/broker/internal/metrics"
)

// serve answers requests until a signal stops it.
func serve(ctx context.Context, f *flags, address net.Addr, log *slog.Logger) error {
	ctx, hangups, release := daemon.Signals(ctx)
	defer release()

	credentials, err := f.credentials.load()
	if err != nil {
		return err
	}
	// While the policy loads, brokers wait in the socket's queue, and are not turned away.
	socket, err := listen(address)
	if err != nil {
		return err
	}
	defer socket.Close() //nolint:errcheck // It has usually been closed.

	f.Gate.RefusePartial = true // None of these brokers asks about deliveries.
	rabbit := rabbitmq.New(f.rabbitmq, log)
	f.Gate.Vet = rabbit.Vet
	f.Gate.Claims = func() bool { return !f.rabbitmq.Expected } // Each route asks what its request gives.
	g, err := gate.Open(f.Gate, gate.Topics{}, log)
	if err != nil {
		return err
	}
	defer g.Close()
	s := newServer(g, rabbit.Route(), credentials, log)
	if f.Metrics != "" {
		stop, err := metrics.Serve(f.Metrics, log, metrics.Collector{Gate: g}, s.faults.count)
		if err != nil {
			return err
		}
		defer stop()
	}

	ended := make(chan error)
	go func() { ended <- s.run(ctx, socket) }()
	log.Info("listening", "address", socket.Addr().String(), "tls", credentials.tls != nil)
	for {
		select {
		case <-hangups:
			if credentials, err := f.credentials.load(); err != nil {
				log.Error("reload refused, the old tokens and certificates stay in force", "error", err)
			} else {
				s.credentials.Store(credentials)
			}
			_ = g.Reload() // It logs its errors.
		case err := <-ended:
			return err
		}
	}
}
