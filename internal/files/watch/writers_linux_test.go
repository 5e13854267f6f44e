package watch

import (
	"os"
	"path/filepath"
	"runtime"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/topicacl/topicacl/internal/files/atomicfile"
)

// beStranger has the watcher run as a user who owns nothing, in a directory of this mode.
func (s *site) beStranger(mode os.FileMode) {
	if os.Geteuid() != 0 {
		s.t.Skip("only root can be another user")
	}
	require.NoError(s.t, os.Chmod(filepath.Dir(s.dir), 0o755))
	require.NoError(s.t, os.Chmod(s.dir, mode))
	s.as = func(do func()) {
		done := make(chan struct{})
		go func() {
			defer close(done)
			runtime.LockOSThread() // The thread ends with the goroutine, and its user with it.
			if _, _, errno := unix.RawSyscall(unix.SYS_SETRESUID, 4242, 4242, 4242); assert.Zero(s.t, errno) {
				do()
			}
		}()
		<-done
	}
}

// begin writes half a policy, and returns the function that finishes it.
func (s *site) begin() (finish func()) {
	f, err := os.OpenFile(s.path("policy"), os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o644)
	require.NoError(s.t, err)
	_, err = f.WriteString("half")
	require.NoError(s.t, err)
	return func() {
		_, err = f.WriteString(" and half")
		require.NoError(s.t, err)
		s.expect()
		require.NoError(s.t, f.Close())
	}
}

func forAnyUser(t *testing.T, test func(*site)) {
	t.Helper()
	t.Run("owner", func(t *testing.T) { test(newSite(t)) })
	for name, mode := range map[string]os.FileMode{"stranger": 0o755, "stranger who cannot list": 0o711} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t)
			s.beStranger(mode)
			test(s)
		})
	}
}

func TestFollowingWaitsForTheWriter(t *testing.T) {
	forAnyUser(t, func(s *site) {
		s.write("policy", "first")
		s.watch("policy")
		for range 2 {
			finish := s.begin()
			s.expectFailure("open for writing")
			finish()
			s.expect("half and half")

			s.write("new", "renamed over")
			s.rename("new", "policy")
			s.expect("renamed over")
		}
	})
}

func TestReloadWaitsForTheWriter(t *testing.T) {
	forAnyUser(t, func(s *site) {
		s.write("policy", "first")
		require.NoError(s.t, s.start("policy", false))
		s.expect("first")
		finish := s.begin()
		require.ErrorIs(s.t, s.reload(), atomicfile.ErrBusy)
		s.as(func() { assert.ErrorIs(s.t, s.w.Hold(s.path("policy"), nil), atomicfile.ErrBusy) })
		finish()
		s.expect("half and half")
		s.write("policy", "not asked for")
		s.expect()
	})
}

func TestWriterOfAReplacedFileIsNoObstacle(t *testing.T) {
	forAnyUser(t, func(s *site) {
		s.write("policy", "first")
		s.watch("policy")
		finish := s.begin()
		s.write("new", "renamed over")
		s.rename("new", "policy")
		s.expect("renamed over")
		finish()
		require.NoError(s.t, s.reload())
	})
}

func TestStrangerKnowsTheWriterOfANewFile(t *testing.T) {
	s := newSite(t)
	s.beStranger(0o755)
	s.write("policy", "first")
	s.watch("policy")
	s.rename("policy", "policy~")
	s.expectFailure("no such file")
	finish := s.begin()
	s.expectFailure("open for writing")
	finish()
	s.expect("half and half")
}

func TestStartRefusesAnUnfinishedFile(t *testing.T) {
	s := newSite(t)
	finish := s.begin()
	require.ErrorIs(t, s.start("policy", true), atomicfile.ErrBusy)
	finish()
}

func TestRecoversFromWhatIsNoFile(t *testing.T) {
	s := newSite(t)
	s.write("policy", "first")
	s.watch("policy")
	for _, create := range []func(string) error{
		func(path string) error { return unix.Mkfifo(path, 0o600) },
		func(path string) error { return os.Mkdir(path, 0o700) },
		func(path string) error { return os.Symlink(os.DevNull, path) },
	} {
		require.NoError(t, os.Remove(s.path("policy")))
		require.NoError(t, create(s.path("policy")))
		s.expectFailure("policy: not a regular file")
		require.NoError(t, os.Remove(s.path("policy")))
		s.write("policy", "again")
		s.expect("again")
	}
}
