//go:build unix

package manual

import (
	"context"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const prelude = `
trap 'kill $(jobs -p) 2>/dev/null || true; wait' EXIT
go() { (cd "$CLONE" && command go "$@"); }
await() { until (: </dev/tcp/127.0.0.1/$1) 2>/dev/null; do kill -0 $!; sleep 0.05; done; }
go install ./cmd/aclctl
trap 'echo "failed: $BASH_COMMAND" >&2' ERR
`

var (
	fileName = regexp.MustCompile("`(\\w+\\.\\w+)`:$")
	port     = regexp.MustCompile(`\b(1883|4222|8181)\b`)
	server   = regexp.MustCompile(`(?m)^(.*\b(1883|4222|8181)\b.*) & sleep 1$`)
	exitsOne = regexp.MustCompile(`(?m)^(.*\S) +# exits 1$`)
	optional = regexp.MustCompile(`\b(mosquitto_[a-z]+|nats-server|curl|jq)\b`)
)

func TestCommandsWork(t *testing.T) {
	if work, err := exec.Command("go", "env", "GOWORK").Output(); err != nil || !strings.Contains(string(work), "go.work") {
		t.Skip("the pages' commands need a clone's workspace")
	}
	clone, err := filepath.Abs(root)
	require.NoError(t, err)
	bin := t.TempDir() // The pages share it, so that each program is linked once.
	t.Setenv("CLONE", clone)
	t.Setenv("GOBIN", bin)
	t.Setenv("PATH", bin+":"+os.Getenv("PATH")+":/usr/sbin")

	for _, p := range pages(t) {
		t.Run(filepath.Base(p.path), func(t *testing.T) {
			dir := t.TempDir()
			var script, promised string
			elsewhere := false // The last commands are another script's, and so is their output.
			for _, b := range p.blocks {
				switch name := fileName.FindStringSubmatch(b.before); {
				case b.language == "sh":
					if elsewhere = strings.HasPrefix(b.before, "<!-- run by"); !marker.MatchString(b.before) {
						script += b.text
					}
				case b.language == "output" && !elsewhere:
					promised += b.text
				case name != nil:
					require.NoError(t, os.WriteFile(filepath.Join(dir, name[1]), []byte(b.text), 0o600))
				}
			}
			if script == "" {
				require.Empty(t, promised, "output without a command")
				return
			}
			for _, program := range append(optional.FindAllString(script, -1), "bash") {
				if _, err := exec.LookPath(program); err != nil && os.Getenv("CI") == "" {
					t.Skipf("install %s to run this page", program)
				}
			}
			require.NoError(t, os.CopyFS(filepath.Join(dir, "examples"), os.DirFS(filepath.Join(root, "examples"))))
			printed := run(t, dir, script)
			for _, line := range strings.Split(promised, "\n") {
				assert.Contains(t, printed, line)
			}
		})
	}
}

// run returns all that a page's commands print.
func run(t *testing.T, dir, script string) string {
	t.Helper()
	script = server.ReplaceAllString(script, "$1 & await $2")
	script = exitsOne.ReplaceAllString(script, "$1 && exit 1 || [ $$? = 1 ]")
	free := freePorts(t)
	script = port.ReplaceAllStringFunc(script, func(usual string) string { return free[usual] })

	ctx, cancel := context.WithTimeout(context.Background(), 5*time.Minute) // It may have to compile everything.
	defer cancel()
	shell := exec.CommandContext(ctx, "bash", "-euo", "pipefail", "-c", prelude+script)
	shell.Dir = dir
	for _, variable := range os.Environ() {
		if !strings.HasPrefix(variable, "NATS_") { // These are for the developer's own servers.
			shell.Env = append(shell.Env, variable)
		}
	}
	shell.Env = append(shell.Env, "no_proxy=127.0.0.1,"+os.Getenv("no_proxy"))
	shell.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	shell.Cancel = func() error { return syscall.Kill(-shell.Process.Pid, syscall.SIGKILL) }
	printed, err := shell.CombinedOutput()
	require.NoError(t, err, "%s", printed)
	return string(printed)
}

// freePorts returns a different free port for each usual one.
func freePorts(t *testing.T) map[string]string {
	t.Helper()
	free := map[string]string{}
	for _, usual := range []string{"1883", "4222", "8181"} {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		require.NoError(t, err)
		defer listener.Close() //nolint:errcheck // It only holds the port until all are chosen.
		_, free[usual], err = net.SplitHostPort(listener.Addr().String())
		require.NoError(t, err)
	}
	return free
}
