package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/topicacl/topicacl/broker/internal/aclserver"
	"github.com/topicacl/topicacl/decide"
	generated "github.com/topicacl/topicacl/internal/workload"
)

// An httpPlan is what to measure of aclserver, and for how long.
type httpPlan struct {
	rules, requests, rounds int
	round                   time.Duration
}

func newHTTPCommand() *cobra.Command {
	var p httpPlan
	cmd := &cobra.Command{
		Use:   "http",
		Short: "Measure aclserver beside a handler that reads the same body and returns a constant",
		Args:  cobra.NoArgs,
		RunE:  inTempDir(p.run),
	}
	set := cmd.Flags()
	set.IntVar(&p.rules, "rules", 100_000, "the `size` of the policy")
	set.IntVar(&p.requests, "requests", 100_000, "the `number` of different requests to each route")
	set.IntVar(&p.rounds, "rounds", 21, "the `number` of rounds for each route and server")
	set.DurationVar(&p.round, "round", 150*time.Millisecond, "the `length` of a round")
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

func (p *httpPlan) run(ctx context.Context, out io.Writer, dir string) error {
	if p.rules < generated.MinRules || p.rules > generated.MaxRules || min(p.requests, p.rounds) < 1 || p.round <= 0 {
		return fmt.Errorf("--rules must be from %d to %d, and the other numbers positive", generated.MinRules, generated.MaxRules)
	}
	fmt.Fprint(out, "| Route | Asks | Allowed | Constant, req/s | aclserver, req/s | of constant | p99 µs, in that order | CPU ns/req, in that order |\n",
		"|---|---|--:|--:|--:|--:|--:|--:|\n")
	for _, op := range []generated.Op{generated.Publish, generated.Subscribe} {
		if err := p.measure(ctx, out, dir, op); err != nil {
			return err
		}
	}
	return nil
}

// measure starts both servers, and prints a row for each route that asks about op. The
// traffic is aclbench's fleet, with its tags in a users file.
func (p *httpPlan) measure(ctx context.Context, out io.Writer, dir string, op generated.Op) error {
	w := generated.Spec{Kind: generated.Named("fleet"), Rules: p.rules, Op: op, Ring: p.requests, Seed: 1}.Generate()
	engine, policy, users := decide.New(), filepath.Join(dir, "policy.lot"), filepath.Join(dir, "users.json")
	err := errors.Join(os.WriteFile(policy, w.Files[0].Data, 0o600), os.WriteFile(users, generated.UsersFile(w.Clients).Data, 0o600))
	if err := errors.Join(err, engine.LoadFiles(policy)); err != nil {
		return err
	}
	constant, err := spawnSelf(ctx, "constant")
	if err != nil {
		return err
	}
	defer constant.stop()
	ours, err := spawnSelf(ctx, "aclserver", "--policy", policy, "--users", users, "--listen")
	if err != nil {
		return err
	}
	defer ours.stop()

	for _, d := range dialects {
		if d.op != op {
			continue
		}
		ring, allowed := d.exchanges(w, engine)
		contenders := []contender{
			{"constant", (&httpLoad{server: constant, ring: ring}).run},
			{"aclserver", (&httpLoad{server: ours, ring: ring, check: true}).run},
		}
		warmUp, r := make(results, 2), make(results, 2)
		if err = warmUp.addRounds(contenders, 1, p.round); err == nil {
			err = r.addRounds(contenders, p.rounds, p.round)
		}
		if err != nil {
			return fmt.Errorf("%s, %s: %w", d.path, op, err)
		}
		fmt.Fprintf(out, "| %s | %s | %.0f%% | %s | %s | %s | %s |\n", d.path, op, 100*float64(allowed)/float64(len(ring)),
			strings.Join(r.medians(rate), " | "), r.shares()[0], strings.Join(r.medians(p99), " / "), strings.Join(r.medians(cpu), " / "))
	}
	return nil
}
