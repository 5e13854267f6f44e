package e2e

import (
	"os"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"
)

const waitsForWriter = "until its writer has closed it"

// writeSlowly writes the start of a file, and returns the function that finishes it.
func (b *broker) writeSlowly(name, start string) (finish func(rest string)) {
	f, err := os.Create(b.path(name))
	require.NoError(b.t, err)
	_, err = f.WriteString(start)
	require.NoError(b.t, err)
	return func(rest string) {
		_, err = f.WriteString(rest)
		require.NoError(b.t, err)
		require.NoError(b.t, f.Close())
	}
}

// onAnyonesFiles runs a test for both brokers, and for a Mosquitto that does not own its files.
func onAnyonesFiles(t *testing.T, test func(*broker)) {
	t.Helper()
	onBoth(t, test)
	for name, mode := range map[string]os.FileMode{"root's files": 0o755, "root's files in a 0711 directory": 0o711} {
		t.Run(name, func(t *testing.T) {
			if os.Geteuid() != 0 {
				t.Skip("only root can start Mosquitto as another user")
			}
			b := newBroker(t, true, true)
			b.before = []string{"user nobody"}
			require.NoError(t, os.Chmod(b.dir, mode))
			test(b)
		})
	}
}

func TestHangupRefusesAnEmptiedPolicy(t *testing.T) {
	onBoth(t, func(b *broker) {
		b.start()
		b.write("policy.lot", "")
		b.signal(syscall.SIGHUP)
		b.awaitLog("old policy stays in force.*the file is empty", 1)
		assert.Error(b.t, b.dial("eve"))
	})
}

func TestHangupWaitsForTheWriter(t *testing.T) {
	onAnyonesFiles(t, func(b *broker) {
		b.start()
		admin := b.connect("admin")
		finish := b.writeSlowly("policy.lot", b.read("policy.lot"))
		b.signal(syscall.SIGHUP)
		b.awaitLog(waitsForWriter+".*policy.lot", 1)
		assert.Contains(b.t, b.ask(admin, "-addRule "+extra).Error, "open for writing")
		assert.Equal(b.t, 1, b.logged("policy loaded"))
		b.reloadAfter(func() { finish(noSecretReads) })
		assert.False(b.t, b.connect("ana").Subscribe("secret/x"))
	})
}

func TestWatcherWaitsForTheWriter(t *testing.T) {
	onAnyonesFiles(t, func(b *broker) {
		b.watch()
		b.start()
		finish := b.writeSlowly("policy.lot", b.read("policy.lot")+"// half\n")
		b.awaitLog(waitsForWriter, 1)
		assert.Equal(b.t, 1, b.logged("policy loaded"))
		b.reloadAfter(func() { finish(noSecretReads) })
		assert.False(b.t, b.connect("ana").Subscribe("secret/x"))
	})
}

func TestStartWaitsForTheWriter(t *testing.T) {
	b := newBroker(t, false, true)
	finish := b.writeSlowly("policy.lot", b.read("policy.lot"))
	b.launch()
	b.awaitLog(waitsForWriter, 1)
	finish(noSecretReads)
	b.awaitLog("server started", 1)
	assert.False(t, b.connect("ana").Subscribe("secret/x"))
}

func TestACLBrokerWaitsForTheWriterOfItsPasswords(t *testing.T) {
	b := newBroker(t, false, true)
	b.start()
	ana := b.connect("ana")
	first, rest, _ := strings.Cut(b.read("passwords"), "\n")
	finish := b.writeSlowly("passwords", first+"\n")
	b.signal(syscall.SIGHUP)
	b.awaitLog(waitsForWriter+".*passwords", 1)
	finish(strings.Replace(rest, "bob:", "carl:", 1))
	eventually(t, "the new user gets in", func() bool { return b.dial("carl") == nil })
	ana.Sync()
}

// A writer that comes while the plugin reads makes the kernel send a signal.
func TestMosquittoOutlivesWritersDuringAReload(t *testing.T) {
	b := newBroker(t, true, true)
	b.write("policy.lot", b.read("policy.lot")+strings.Repeat("// This makes a read take a while.\n", 200_000))
	b.start()
	for range 5 {
		answers := b.logged("policy loaded|" + waitsForWriter)
		b.signal(syscall.SIGHUP)
		eventually(t, "the reload has had its turn", func() bool {
			for range 500 {
				f, err := os.OpenFile(b.path("policy.lot"), os.O_WRONLY, 0)
				require.NoError(t, err)
				require.NoError(t, f.Close())
			}
			return b.logged("policy loaded|"+waitsForWriter) > answers
		})
	}
	assert.NoError(t, b.dial("ana"))
}

func TestFIFOInPlaceOfAFile(t *testing.T) {
	onBoth(t, func(b *broker) {
		b.watch()
		b.start()
		admin := b.connect("admin")
		names := []string{"users.json", "policy.lot"}
		if !b.mosquitto { // Mosquitto reads its passwords itself.
			names = append(names, "passwords")
		}
		for _, name := range names {
			good := b.read(name)
			require.NoError(b.t, unix.Mkfifo(b.path("new"), 0o644))
			require.NoError(b.t, os.Rename(b.path("new"), b.path(name)))
			b.awaitLog(name+": not a regular file", 1)
			b.signal(syscall.SIGHUP)
			b.awaitLog(name+": not a regular file", 2)
			if name == "policy.lot" {
				assert.Contains(b.t, b.ask(admin, "-addRule "+extra).Error, "not a regular file")
			}
			if name == "users.json" {
				assert.Contains(b.t, b.ask(admin, "-addRule DEFINE RULE Ban WITH PRIORITY 1 FOR Publish IF USER HAS Banned THEN DENY").Error, "not a regular file")
			}
			b.write("new", strings.Replace(good, "bob:", "carl:", 1)+"\n")
			loads := b.logged("policy loaded")
			require.NoError(b.t, os.Rename(b.path("new"), b.path(name)))
			eventually(b.t, "the file is in force", func() bool {
				return name != "passwords" && b.logged("policy loaded") > loads || name == "passwords" && b.dial("carl") == nil
			})
		}
	})
}

// stall keeps whoever opens the file waiting. It returns a function that waits until someone
// does, and one that lets them go on.
func (b *broker) stall(name string) (await, release func()) {
	fd, err := unix.FanotifyInit(unix.FAN_CLASS_CONTENT|unix.FAN_CLOEXEC|unix.FAN_NONBLOCK, unix.O_RDONLY)
	if err != nil {
		b.t.Skip("this needs root and fanotify: ", err)
	}
	release = sync.OnceFunc(func() { assert.NoError(b.t, unix.Close(fd)) })
	b.t.Cleanup(release)
	require.NoError(b.t, unix.FanotifyMark(fd, unix.FAN_MARK_ADD, unix.FAN_OPEN_PERM, unix.AT_FDCWD, b.path(name)))
	return func() {
		eventually(b.t, "the file is being opened", func() bool {
			n, _ := unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN}}, 0)
			return n > 0
		})
	}, release
}

func TestMosquittoServesOthersWhileACommandWaitsForTheDisk(t *testing.T) {
	b := newBroker(t, true, true)
	b.start()
	await, release := b.stall("policy.lot")
	command, _ := b.topics()
	admin, leaver, bob := b.connect("admin"), b.connect("adder"), b.connect("bob").Listen("open/#")
	admin.Publish(command, "-removeRule Absent")
	await()

	bob.Publish("open/x", "meanwhile")
	bob.Expect("meanwhile")
	assert.Contains(t, b.ask(bob, "-addRule "+extra).Error, "not authorized")
	leaver.Send(message{Topic: command, Payload: "-addRule " + extra, QoS: 1})
	b.leave(leaver)
	heir := b.connect("bob", withID("adder-1")).Listen("open/#")
	admin.Send(message{Topic: command, Payload: "-removeRule Extra", QoS: 1})

	release()
	assert.Contains(t, b.reply(admin).Error, "no such rule")
	assert.True(t, b.reply(admin).OK, "commands run in order, even if their sender has gone")
	bob.Publish("open/x", "no reply for whoever has the id now")
	heir.Expect("no reply for whoever has the id now")
}
