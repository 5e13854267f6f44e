package plugin

import (
	"runtime"
	"time"
)

// A Pacer keeps the Go runtime's monitor thread calm while one C thread makes a stream
// of calls into Go.
//
// To the runtime those calls are one goroutine that never yields. After 10 ms the
// monitor takes its processor away at every look, the next call takes it back and wakes
// the monitor, and so on thousands of times a second. A yield within each 10 ms costs
// far less.
type Pacer struct {
	calls   uint
	yielded time.Time
}

// Call is for the start of each call. It is not safe for concurrent use.
func (p *Pacer) Call() {
	if p.calls++; p.calls%32 == 0 && time.Since(p.yielded) > 8*time.Millisecond {
		runtime.Gosched()
		p.yielded = time.Now()
	}
}
