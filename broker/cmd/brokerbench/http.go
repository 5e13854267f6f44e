package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"time"

	"github.com/spf13/cobra"

	"github.com/topicacl/topicacl/broker/internal/aclserver"
	generated "github.com/topicacl/topicacl/internal/workload"
)

// An httpPlan is what to measure of aclserver, and for how long.
type httpPlan struct {
	rules, requests     int
	connections, rounds int
	round               time.Duration
	token               bool
}

func newHTTPCommand() *cobra.Command {
	var p httpPlan
	cmd := &cobra.Command{
		Use:   "http",
		Short: "Measure aclserver beside a handler that reads the same body and returns a constant",
		Args:  cobra.NoArgs,
		RunE:  func(cmd *cobra.Command, _ []string) error { return p.run(cmd.Context(), cmd.OutOrStdout()) },
	}
	set := cmd.Flags()
	set.IntVar(&p.rules, "rules", 100_000, "the `size` of the policy")
	set.IntVar(&p.requests, "requests", 100_000, "the `number` of different requests to each route")
	set.IntVar(&p.connections, "connections", 8, "the `number` of connections, each with one request at a time")
	set.IntVar(&p.rounds, "rounds", 21, "the `number` of rounds for each route and server")
	set.DurationVar(&p.round, "round", 150*time.Millisecond, "the `length` of a round")
	set.BoolVar(&p.token, "token", false, "have aclserver check a token")
	return cmd
}

// The two servers run in processes of their own.

func newACLServerCommand() *cobra.Command {
	cmd := aclserver.NewCommand()
	cmd.Hidden = true
	return cmd
}

func newConstantCommand() *cobra.Command {
	return &cobra.Command{
		Use: "constant ADDRESS", Hidden: true, Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			server := &http.Server{Addr: args[0], Handler: http.HandlerFunc(answerConstant)}
			context.AfterFunc(cmd.Context(), func() { _ = server.Close() })
			return server.ListenAndServe()
		},
	}
}

// answerConstant is the least that a Go server can do: it has no router and no time-outs,
// and does not keep the body.
func answerConstant(w http.ResponseWriter, r *http.Request) {
	_, _ = io.Copy(io.Discard, r.Body)
	w.Header().Set("Content-Type", "application/json")
	_, _ = io.WriteString(w, `{"result":"allow"}`)
}

func (p *httpPlan) run(ctx context.Context, out io.Writer) error {
	if p.rules < generated.MinRules || p.rules > generated.MaxRules || min(p.requests, p.connections, p.rounds) < 1 || p.round <= 0 {
		return fmt.Errorf("--rules must be from %d to %d, and the other numbers positive", generated.MinRules, generated.MaxRules)
	}
	fmt.Fprint(out, "| Route | Asks | Allowed | Constant, req/s | aclserver, req/s | of constant | p99 µs, in that order | CPU ns/req, in that order |\n",
		"|---|---|--:|--:|--:|--:|--:|--:|\n")
	for _, op := range []generated.Op{generated.Publish, generated.Subscribe} {
		if err := p.measure(ctx, out, op); err != nil {
			return err
		}
	}
	return nil
}

// measure starts both servers, and prints a row for each route that asks about op.
func (p *httpPlan) measure(ctx context.Context, out io.Writer, op generated.Op) (err error) {
	t, err := newTraffic(op, p.rules, p.requests)
	if err != nil {
		return err
	}
	dir, err := os.MkdirTemp("", "brokerbench")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()
	files, header := map[string][]byte{"policy": t.policy, "users": t.users}, ""
	if p.token {
		const token = "6f1d0c5ab3e94477a2c8d91e05b7f3c46f1d0c5ab3e94477a2c8d91e05b7f3c4"
		files["token-file"], header = []byte(token), "authorization: Bearer "+token+"\r\n"
	}
	args := []string{"aclserver"}
	for flag, data := range files {
		path := filepath.Join(dir, flag)
		if err := os.WriteFile(path, data, 0o600); err != nil {
			return err
		}
		args = append(args, "--"+flag, path)
	}
	constant, err := spawnSelf(ctx, "constant")
	if err != nil {
		return err
	}
	defer constant.stop()
	ours, err := spawnSelf(ctx, append(args, "--listen")...)
	if err != nil {
		return err
	}
	defer ours.stop()

	for _, d := range dialects {
		if d.op != op {
			continue
		}
		ring := t.exchanges(d, header)
		samples, err := p.alternate([2]*httpLoad{{server: constant, ring: ring}, {server: ours, ring: ring, check: true}})
		if err != nil {
			return fmt.Errorf("%s, %s: %w", d.path, op, err)
		}
		printHTTPRow(out, d, t.allowedShare(), samples)
	}
	return nil
}

// alternate lets the loads take turns, after a round that warms both up.
func (p *httpPlan) alternate(loads [2]*httpLoad) (samples [2][]httpSample, err error) {
	for round := range p.rounds + 1 {
		for turn := range loads {
			i := (round + turn) % len(loads)
			s, err := loads[i].run(p.connections, p.round)
			if err != nil {
				return samples, err
			}
			if round > 0 {
				samples[i] = append(samples[i], s)
			}
		}
	}
	return samples, nil
}

// printHTTPRow gives medians, as [printRow] does.
func printHTTPRow(out io.Writer, d dialect, allowed float64, samples [2][]httpSample) {
	var rates, p99s, cpus [2][]float64
	var shares []float64
	for round := range samples[0] {
		for i, own := range samples {
			s := own[round]
			rates[i], p99s[i], cpus[i] = append(rates[i], s.rate), append(p99s[i], s.p99), append(cpus[i], s.cpu)
		}
		shares = append(shares, 100*rates[1][round]/rates[0][round])
	}
	medians := func(values [2][]float64, between string) string {
		return grouped(quantile(values[0], 0.5)) + between + grouped(quantile(values[1], 0.5))
	}
	fmt.Fprintf(out, "| %s | %s | %.0f%% | %s | %s | %s | %s |\n",
		d.path, d.op, 100*allowed, medians(rates, " | "), spread(shares), medians(p99s, " / "), medians(cpus, " / "))
}
