package mosquittoacl_test

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/cmd/aclctl/internal/mosquittoacl"
)

const patience = 30 * time.Second

func findMosquitto(t *testing.T) string {
	t.Helper()
	for _, name := range []string{"mosquitto", "/usr/sbin/mosquitto"} {
		if path, err := exec.LookPath(name); err == nil {
			return path
		}
	}
	const advice = "this test needs Mosquitto 2.0: apt-get install mosquitto, or brew install mosquitto"
	if os.Getenv("CI") == "true" {
		t.Fatal(advice)
	}
	t.Skip(advice)
	return ""
}

// startMosquitto runs a broker on loopback with that acl_file until the test ends.
// It returns the broker's address or, if the broker would not start, its log.
func startMosquitto(t *testing.T, acl string) (addr, log string) {
	t.Helper()
	for {
		// Another test can take the port before the broker does.
		if addr, log = tryMosquitto(t, acl); !strings.Contains(log, "Address already in use") {
			return addr, log
		}
	}
}

func tryMosquitto(t *testing.T, acl string) (addr, log string) {
	t.Helper()
	program := findMosquitto(t)
	probe, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	require.NoError(t, err)
	addr = probe.Addr().String()
	require.NoError(t, probe.Close())
	_, port, err := net.SplitHostPort(addr)
	require.NoError(t, err)
	me, err := user.Current()
	require.NoError(t, err)

	aclFile, confFile := filepath.Join(t.TempDir(), "acl"), filepath.Join(t.TempDir(), "conf")
	conf := fmt.Sprintf("user %s\nlistener %s 127.0.0.1\nallow_anonymous true\nset_tcp_nodelay true\nacl_file %s\n",
		me.Username, port, aclFile)
	require.NoError(t, os.WriteFile(aclFile, []byte(acl), 0o600))
	require.NoError(t, os.WriteFile(confFile, []byte(conf), 0o600))

	cmd := exec.Command(program, "-c", confFile)
	stderr, err := cmd.StderrPipe()
	require.NoError(t, err)
	require.NoError(t, cmd.Start())
	t.Cleanup(func() { _, _ = cmd.Process.Kill(), cmd.Wait() })
	for lines := bufio.NewScanner(stderr); lines.Scan(); log += lines.Text() + "\n" {
		if strings.HasSuffix(lines.Text(), " running") {
			go io.Copy(io.Discard, stderr) //nolint:errcheck // It only keeps the broker from blocking.
			return addr, ""
		}
	}
	return "", log
}

// The first bytes of MQTT packets.
const (
	connect     = 0x10
	connAck     = 0x20
	publish     = 0x30
	publishQoS1 = 0x32
	pubAck      = 0x40
	subscribe   = 0x82
	subAck      = 0x90
	pingReq     = 0xc0
	pingResp    = 0xd0
)

// A client speaks just enough MQTT 5, whose PUBACK tells a refused publish.
type client struct {
	t        *testing.T
	conn     net.Conn
	in       *bufio.Reader
	received map[string]bool // by topic
}

func field(s string) []byte { return append(binary.BigEndian.AppendUint16(nil, uint16(len(s))), s...) }

func dial(t *testing.T, addr, user, id string) *client {
	t.Helper()
	conn, err := net.Dial("tcp", addr)
	require.NoError(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	require.NoError(t, conn.SetDeadline(time.Now().Add(patience)))
	c := &client{t, conn, bufio.NewReader(conn), map[string]bool{}}
	flags, names := byte(0x02), field(id)
	if user != "" {
		flags, names = flags|0x80, append(names, field(user)...)
	}
	ack := c.exchange(connect, connAck, field("MQTT"), []byte{5, flags, 0, 0, 0}, names)
	require.Zero(t, ack[1], "connecting as %q, %q", user, id)
	return c
}

// exchange sends a packet and returns the body of its reply, noting the messages
// that arrive first.
func (c *client) exchange(kind, reply byte, fields ...[]byte) []byte {
	body := bytes.Join(fields, nil)
	_, err := c.conn.Write(slices.Concat(binary.AppendUvarint([]byte{kind}, uint64(len(body))), body))
	require.NoError(c.t, err)
	for {
		got, err := c.in.ReadByte()
		require.NoError(c.t, err)
		size, err := binary.ReadUvarint(c.in)
		require.NoError(c.t, err)
		body := make([]byte, size)
		_, err = io.ReadFull(c.in, body)
		require.NoError(c.t, err)
		if got&0xf0 != publish {
			require.Equal(c.t, reply, got, "% x", body)
			return body
		}
		c.received[string(body[2:2+binary.BigEndian.Uint16(body)])] = true
	}
}

// publish reports whether the broker accepted a message.
func (c *client) publish(topic string) bool {
	const notAuthorized = 0x87
	ack := c.exchange(publishQoS1, pubAck, field(topic), []byte{0, 1, 0, 'x'})
	if len(ack) > 2 && ack[2] >= 0x80 {
		require.EqualValues(c.t, notAuthorized, ack[2], topic)
		return false
	}
	return true
}

func (c *client) subscribe(filter string) {
	ack := c.exchange(subscribe, subAck, []byte{0, 1, 0}, field(filter), []byte{0})
	require.Zero(c.t, ack[len(ack)-1], filter)
}

// drain reads all that the broker has sent so far.
func (c *client) drain() { c.exchange(pingReq, pingResp) }

// installedVersion returns that of the broker which the tests run.
func installedVersion(t *testing.T) mosquittoacl.Version {
	t.Helper()
	help, _ := exec.Command(findMosquitto(t), "-h").Output() // It exits 3.
	version, err := mosquittoacl.ParseVersion(regexp.MustCompile(`\d+\.\d+\.\d+`).FindString(string(help)))
	require.NoError(t, err)
	return version
}
