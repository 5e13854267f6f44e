//go:build unix

package e2e

import (
	"fmt"
	"os/exec"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestACLBrokerPasswdAtOnce(t *testing.T) {
	b := newBroker(t, false, true)
	for _, file := range []string{"passwords", "new"} {
		var commands []*exec.Cmd
		for i := range 6 {
			cmd := aclbrokerCommand(t, "passwd", b.path(file), fmt.Sprint("user", i))
			cmd.Stdin = strings.NewReader("secret\n")
			require.NoError(t, cmd.Start())
			commands = append(commands, cmd)
		}
		for _, cmd := range commands {
			assert.NoError(t, cmd.Wait())
		}
		assert.Equal(t, len(commands), strings.Count(b.read(file), ":$7$210000$"), file)
	}
}

func TestACLBrokerNamesALineThatLocksItsUserOut(t *testing.T) {
	b := newBroker(t, false, true)
	b.write("passwords", strings.Replace(b.read("passwords"), "ana:", "ana :", 1))
	b.refusesToStart("passwords:4: the user name starts or ends with a space")
}
