package record

import (
	"bytes"
	"time"
)

const (
	tick      = 200 * time.Millisecond
	noteEvery = time.Minute // for each KiB of the line that tells of drops
)

// A writer is the one goroutine that touches the disk.
type writer struct {
	*Recorder
	file     *file
	held     []byte // lines that the disk has refused so far
	failing  bool
	told     int64 // the drops that the record has told of
	nextNote time.Time
	renewed  time.Time
}

func (w *writer) run() {
	defer close(w.done)
	ticker := time.NewTicker(tick)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
		case <-w.wake:
		case <-w.stop:
			w.finish()
			return
		}
		w.flush(time.Now())
	}
}

func (w *writer) finish() {
	for range 2 { // The first may only get rid of what was held.
		w.nextNote = time.Time{}
		w.flush(time.Now())
	}
	if lost := bytes.Count(append(w.held, w.take()...), []byte("\n")); lost > 0 {
		w.dropped.Add(int64(lost))
		w.log.Error("the record is not complete", "file", w.file.path, "dropped", w.Dropped())
	}
	w.file.close()
}

func (w *writer) flush(now time.Time) {
	// Each file that someone else rotates is a whole record of its time.
	if w.file.wasRotated() || now.Sub(w.renewed) >= period {
		w.renewed = now
		w.renew()
	}
	if len(w.held) == 0 {
		w.held = append(w.take(), w.note(now)...)
	}
	if len(w.held) == 0 {
		return
	}
	n, err := w.file.append(w.held)
	if w.held = w.held[n:]; err == nil {
		w.held = nil
	}
	if err != nil && !w.failing {
		w.log.Error("cannot write the record, and will keep trying", "error", err)
	} else if err == nil && w.failing {
		w.log.Info("the record is written again", "file", w.file.path)
	}
	w.failing = err != nil
}

// note returns a line that tells of the latest drops, if one is due.
func (w *writer) note(now time.Time) []byte {
	if now.Before(w.nextNote) {
		return nil
	}
	e := w.example.Swap(nil)
	if e == nil {
		return nil
	}
	dropped := w.Dropped()
	e.Dropped, w.told = dropped-w.told, dropped
	w.log.Warn("requests were dropped from the record", "count", e.Dropped)
	line := e.Line()
	w.nextNote = now.Add(noteEvery * time.Duration(1+len(line)>>10))
	return line
}
