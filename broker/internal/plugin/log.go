package plugin

import (
	"bytes"
	"fmt"
	"log/slog"
	"sync"
)

// A LogQueue holds log lines for Mosquitto's thread, since its log is not safe to
// call from any other.
type LogQueue struct {
	wake func()

	mu      sync.Mutex
	lines   []Line
	dropped int
}

// A Line is one record, with no line break in it.
type Line struct {
	Level slog.Level
	Text  string
}

// maxLines bounds the queue while Mosquitto's thread is not calling the plugin.
const maxLines = 1000

// NewLogQueue returns a queue that calls wake when it has a line.
func NewLogQueue(wake func()) *LogQueue { return &LogQueue{wake: wake} }

// Logger returns a logger that writes to the queue.
func (q *LogQueue) Logger() *slog.Logger {
	return slog.New(slog.NewTextHandler(recordWriter{q}, &slog.HandlerOptions{
		ReplaceAttr: func(groups []string, a slog.Attr) slog.Attr {
			if a.Key == slog.TimeKey && len(groups) == 0 { // Mosquitto adds its own.
				return slog.Attr{}
			}
			return a
		},
	}))
}

// A recordWriter gets one whole record, "level=WARN msg=…", in each call.
type recordWriter struct{ queue *LogQueue }

func (w recordWriter) Write(record []byte) (int, error) {
	level, text, _ := bytes.Cut(bytes.TrimPrefix(record, []byte(slog.LevelKey+"=")), []byte(" "))
	line := Line{Text: string(bytes.TrimSpace(text))}
	if err := line.Level.UnmarshalText(level); err != nil {
		return 0, err
	}
	w.queue.add(line)
	return len(record), nil
}

func (q *LogQueue) add(line Line) {
	q.mu.Lock()
	if len(q.lines) < maxLines {
		q.lines = append(q.lines, line)
	} else {
		q.dropped++
	}
	q.mu.Unlock()
	q.wake()
}

// Take empties the queue.
func (q *LogQueue) Take() []Line {
	q.mu.Lock()
	defer q.mu.Unlock()
	lines := q.lines
	if q.dropped > 0 {
		lines = append(lines, Line{slog.LevelWarn, fmt.Sprintf(`msg="log lines were dropped" count=%d`, q.dropped)})
	}
	q.lines, q.dropped = nil, 0
	return lines
}
