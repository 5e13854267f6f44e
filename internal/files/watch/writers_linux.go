package watch

import (
	"bytes"
	"encoding/binary"
	"log/slog"
	"maps"
	"path/filepath"

	"golang.org/x/sys/unix"
)

// writers knows which files have been written to and not closed since. It serves for those
// that the process does not own, and so cannot ask about.
//
// Each file is watched itself, which needs no right to list its directory, and through
// that directory, which also tells of a new file from its first byte.
type writers struct {
	fd     int                 // of inotify, or -1
	places map[string][2]place // for each path: the file, and its entry in its directory
	open   map[place]bool
}

// A place is what inotify names in an event.
type place struct {
	watch int32
	name  string // within a directory
}

const (
	fileEvents      = unix.IN_MODIFY | unix.IN_CLOSE_WRITE
	directoryEvents = fileEvents | unix.IN_MOVE | unix.IN_DELETE | unix.IN_EXCL_UNLINK
)

func newWriters(paths []string, log *slog.Logger) *writers {
	fd, err := unix.InotifyInit1(unix.IN_NONBLOCK | unix.IN_CLOEXEC)
	if err != nil {
		log.Warn("cannot tell when another user's file is being written; raise fs.inotify.max_user_instances", "error", err)
	}
	w := &writers{fd: fd, places: map[string][2]place{}, open: map[place]bool{}}
	for _, path := range paths {
		w.places[path] = [2]place{}
	}
	w.update()
	return w
}

func (w *writers) has(path string) bool {
	w.update()
	return w.open[w.places[path][0]] || w.open[w.places[path][1]]
}

// update moves the watches to where the paths now lead, and takes in the events so far.
func (w *writers) update() {
	if w.fd < 0 {
		return
	}
	before := w.watches()
	for path := range w.places {
		// While a file is missing, its directory stays watched for the next.
		if target, err := filepath.EvalSymlinks(path); err == nil {
			file, _ := unix.InotifyAddWatch(w.fd, target, fileEvents) // No event has the -1 of a failure.
			dir, _ := unix.InotifyAddWatch(w.fd, filepath.Dir(target), directoryEvents)
			w.places[path] = [2]place{{int32(file), ""}, {int32(dir), filepath.Base(target)}}
		}
	}
	now := w.watches()
	for watch := range before {
		if !now[watch] {
			_, _ = unix.InotifyRmWatch(w.fd, uint32(watch)) // It may have gone with its file.
		}
	}
	w.drain()
	maps.DeleteFunc(w.open, func(p place, _ bool) bool { return !now[p.watch] })
}

func (w *writers) watches() map[int32]bool {
	all := map[int32]bool{}
	for _, places := range w.places {
		all[places[0].watch], all[places[1].watch] = true, true
	}
	return all
}

func (w *writers) drain() {
	var buffer [4096]byte
	for {
		n, err := unix.Read(w.fd, buffer[:])
		if err != nil {
			return
		}
		for rest := buffer[:n]; len(rest) > 0; {
			var event unix.InotifyEvent
			header, _ := binary.Decode(rest, binary.NativeEndian, &event) // The kernel gives whole events.
			name := bytes.TrimRight(rest[header:][:event.Len], "\x00")
			rest = rest[header:][event.Len:]
			switch at := (place{event.Wd, string(name)}); {
			case event.Mask&unix.IN_Q_OVERFLOW != 0: // A close may be among the lost.
				clear(w.open)
			case event.Mask&unix.IN_MODIFY != 0:
				w.open[at] = true
			default:
				delete(w.open, at)
			}
		}
	}
}

func (w *writers) close() {
	_ = unix.Close(w.fd) // It fails only if there is none.
	w.fd = -1
	clear(w.open)
}
