package aclserver

import (
	"context"
	"log/slog"
	"net"
	"net/http"
	"time"

	"github.com/topicacl/topicacl/broker/internal/aclserver/rabbitmq"
	"github.com/topicacl/topicacl/broker/internal/daemon"
	"github.com/topicacl/topicacl/broker/internal/gate"
	"github.com/topicacl/topicacl/broker/internal/metrics"
)

// serve answers requests until a signal stops it.
func serve(ctx context.Context, f *flags, log *slog.Logger) error {
	ctx, hangups, release := daemon.Signals(ctx)
	defer release()

	token, err := readToken(f.tokenFile)
	if err != nil {
		return err
	}
	f.Gate.RefusePartial = true // None of these brokers asks about deliveries.
	rabbit := rabbitmq.New(f.rabbitmq, log)
	f.Gate.Vet = rabbit.Vet
	g, err := gate.Open(f.Gate, gate.Topics{}, log)
	if err != nil {
		return err
	}
	defer g.Close()
	if f.Metrics != "" {
		stop, err := metrics.Serve(f.Metrics, metrics.Collector{Gate: g}, log)
		if err != nil {
			return err
		}
		defer stop()
	}
	socket, err := net.Listen("tcp", f.listen)
	if err != nil {
		return err
	}
	server := &http.Server{Handler: &handler{g, append(f.routes(), rabbit.Route()), token, log}, ReadTimeout: 10 * time.Second}
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(socket) }()
	log.Info("listening", "address", socket.Addr().String())
	for {
		select {
		case <-hangups:
			_ = g.Reload() // It logs its errors.
		case err := <-failed:
			return err
		case <-ctx.Done():
			return server.Shutdown(context.Background())
		}
	}
}
