package main

import (
	"fmt"
	"io"
	"os"
	"strings"
	"sync/atomic"
	"time"

	"github.com/spf13/cobra"
)

// A progress is a line on the terminal that says that a command is still at work.
type progress struct {
	done, all  atomic.Int64
	stop, gone chan struct{}
}

// showProgress starts one after two seconds, if standard error is a terminal. The caller must
// end it before it prints.
func showProgress(cmd *cobra.Command) *progress {
	out := io.Discard
	if f, ok := cmd.ErrOrStderr().(*os.File); ok {
		if info, err := f.Stat(); err == nil && info.Mode()&os.ModeCharDevice != 0 {
			out = f
		}
	}
	p := &progress{stop: make(chan struct{}), gone: make(chan struct{})}
	go p.show(out, cmd.CommandPath(), 2*time.Second)
	return p
}

func (p *progress) show(out io.Writer, title string, patience time.Duration) {
	defer close(p.gone)
	start, width := time.Now(), 0
	for wait := patience; ; wait = patience / 4 {
		select {
		case <-p.stop:
			if width > 0 {
				fmt.Fprintf(out, "\r%s\r", strings.Repeat(" ", width))
			}
			return
		case <-time.After(wait):
		}
		line := fmt.Sprintf("%s: at work for %d s", title, time.Since(start)/time.Second)
		if all := p.all.Load(); all > 0 {
			line += fmt.Sprintf(", %d of %d", p.done.Load()+1, all)
		} else if done := p.done.Load(); done > 0 {
			line += fmt.Sprintf(", %d lines read", done)
		}
		width = max(width, len(line))
		fmt.Fprintf(out, "\r%-*s", width, line)
	}
}

// tell says how many of the users, rules or cells are done or, if all is 0, how many lines are read.
func (p *progress) tell(done, all int) {
	p.done.Store(int64(done))
	p.all.Store(int64(all))
}

// end wipes the line.
func (p *progress) end() {
	close(p.stop)
	<-p.gone
}
