package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	mqtt "github.com/mochi-mqtt/server/v2"
	"github.com/mochi-mqtt/server/v2/hooks/auth"
	"github.com/mochi-mqtt/server/v2/listeners"
	"github.com/spf13/cobra"

	"github.com/topicacl/topicacl/broker/internal/launch"
	"github.com/topicacl/topicacl/broker/internal/passwd"
	"github.com/topicacl/topicacl/broker/mochi"
)

// The ACLs.
const (
	noACL         = "none"
	ownACL        = "own"
	ours          = "topicacl"
	oursRecording = "recording" // topicacl with its record on
)

const password = "benchmark"

// A process is a running broker.
type process struct {
	address string
	pid     int
	stop    func()
}

func start(ctx context.Context, dir, broker, acl, plugin string, w workload) (*process, error) {
	policy := filepath.Join(dir, "policy.lot")
	if err := os.WriteFile(policy, []byte(w.lot()), 0o600); err != nil {
		return nil, err
	}
	if broker == "mochi" {
		return spawnSelf(ctx, "mochi", acl, policy, w.shape, strconv.Itoa(w.rules))
	}
	return spawn(ctx, func(address string) ([]string, error) { return mosquittoCommand(address, acl, policy, plugin, w) })
}

// spawnSelf runs this program with args and then the address to listen on.
func spawnSelf(ctx context.Context, args ...string) (*process, error) {
	return spawn(ctx, func(address string) ([]string, error) {
		self, err := os.Executable()
		return append(append([]string{self}, args...), address), err
	})
}

// spawn runs the command for a free address, and waits until it listens there.
func spawn(ctx context.Context, commandFor func(address string) ([]string, error)) (*process, error) {
	address, err := launch.FreeAddress()
	if err != nil {
		return nil, err
	}
	command, err := commandFor(address)
	if err != nil {
		return nil, err
	}
	cmd, exited := exec.CommandContext(ctx, command[0], command[1:]...), make(chan struct{})
	var output bytes.Buffer
	cmd.Stdout, cmd.Stderr = &output, &output
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	go func() {
		_ = cmd.Wait() // It is killed, or else its output says more.
		close(exited)
	}()
	p := &process{address, cmd.Process.Pid, func() {
		_ = cmd.Process.Kill()
		<-exited
	}}
	for deadline := time.Now().Add(patience); time.Now().Before(deadline); {
		if conn, err := net.Dial("tcp", address); err == nil {
			return p, conn.Close()
		}
		select {
		case <-exited:
			deadline = time.Time{}
		case <-time.After(10 * time.Millisecond):
		}
	}
	p.stop()
	return nil, fmt.Errorf("the server did not start:\n%s", &output)
}

func mosquittoCommand(address, acl, policy, plugin string, w workload) ([]string, error) {
	path, err := launch.Mosquitto()
	if err != nil {
		return nil, err
	}
	me, err := user.Current()
	if err != nil {
		return nil, err
	}
	var passwords []byte
	for _, n := range w.devices() {
		for _, name := range []string{device(n), application(n)} {
			if passwords, err = passwd.Set("passwords", passwords, name, password, 1); err != nil {
				return nil, err
			}
		}
	}
	dir := filepath.Dir(policy)
	file := func(name string, data []byte) string {
		name = filepath.Join(dir, name)
		err = errors.Join(err, os.WriteFile(name, data, 0o600))
		return name
	}
	lines := []string{
		"user " + me.Username, launch.Listener(address), "set_tcp_nodelay true", "log_type error",
		"password_file " + file("passwords", passwords),
	}
	switch acl {
	case ownACL:
		lines = append(lines, "acl_file "+file("acl", []byte(w.mosquittoACL())))
	case ours, oursRecording:
		lines = append(lines, "plugin "+plugin, "plugin_opt_policy "+policy)
	}
	if acl == oursRecording {
		lines = append(lines, "plugin_opt_record "+recordOf(acl, policy))
	}
	conf := file("mosquitto.conf", []byte(strings.Join(lines, "\n")+"\n"))
	return []string{path, "-c", conf}, err
}

func recordOf(acl, policy string) string {
	if acl != oursRecording {
		return ""
	}
	return filepath.Join(filepath.Dir(policy), "record.jsonl")
}

// newMochiCommand returns the command with which the benchmark runs mochi in a process
// of its own.
func newMochiCommand() *cobra.Command {
	return &cobra.Command{
		Use:    "mochi ACL POLICY SHAPE RULES ADDRESS",
		Hidden: true,
		Args:   cobra.ExactArgs(5),
		RunE: func(cmd *cobra.Command, args []string) error {
			acl, policy, address := args[0], args[1], args[4]
			rules, err := strconv.Atoi(args[3])
			if err != nil {
				return err
			}
			server := mqtt.New(&mqtt.Options{Logger: slog.New(slog.DiscardHandler)})
			switch acl {
			case noACL:
				err = server.AddHook(new(auth.AllowHook), nil)
			case ownACL:
				err = server.AddHook(new(auth.Hook), &auth.Options{Ledger: workload{shape: args[2], rules: rules}.ledger()})
			default:
				_, err = mochi.Add(server, mochi.Options{Policy: policy, Record: recordOf(acl, policy)})
				err = errors.Join(err, server.AddHook(mochi.AuthOnly(new(auth.AllowHook)), nil))
			}
			if err = errors.Join(err, server.AddListener(listeners.NewTCP(listeners.Config{ID: "mqtt", Address: address}))); err != nil {
				return err
			}
			if err := server.Serve(); err != nil {
				return err
			}
			<-cmd.Context().Done()
			return nil
		},
	}
}

// cpu returns the time that the process has run for, or 0 on a system without /proc.
func (p *process) cpu() (total time.Duration) {
	threads, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/schedstat", p.pid))
	for _, path := range threads {
		data, _ := os.ReadFile(path)
		field, _, _ := strings.Cut(string(data), " ")
		ns, _ := strconv.ParseInt(field, 10, 64)
		total += time.Duration(ns)
	}
	return total
}
