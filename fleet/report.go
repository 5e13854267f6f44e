package fleet

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/topicacl/topicacl/fleet/internal/store"
)

// report tells the store the node's state at each change and each interval, until
// ctx ends. It has a goroutine of its own, so that a slow report delays no
// revocation, and a long compilation does not make the node look silent.
func (f *Follower) report(ctx context.Context, st *store.Store) {
	var sent store.Report
	due := time.NewTimer(0)
	defer due.Stop()
	for overdue := false; ; {
		s, changed := f.watch()
		// Until the first check is over there is nothing to say.
		if r := f.newReport(s); (overdue || r != sent) && (s.revision > 0 || !errors.Is(s.followErr, errNoContact)) {
			err, pause := st.Report(ctx, f.config.Node, r), f.config.Interval
			if err != nil {
				// A store that is made anew waits only so long for its nodes.
				pause = min(pause, defaultInterval)
			}
			if err != nil && s.followErr == nil {
				err = fmt.Errorf("the node cannot report: %w", err)
			} else {
				err = nil // The trouble with following says it all.
			}
			if ctx.Err() == nil {
				f.setReportErr(err)
			}
			sent, overdue = r, false
			due.Reset(jitter(pause))
		}
		select {
		case <-changed:
		case <-due.C:
			overdue = true
		case <-ctx.Done():
			f.reportStop(st)
			return
		}
	}
}

// reportStop sends the last report, if the follower is closing. Without it the node
// turns silent, which is true too.
func (f *Follower) reportStop(st *store.Store) {
	select {
	case <-f.stopped:
		s, _ := f.watch()
		r := f.newReport(s)
		r.Stopped = true
		_ = st.Report(context.Background(), f.config.Node, r)
	default:
	}
}

func (f *Follower) newReport(s state) store.Report {
	if errors.Is(s.followErr, errNoContact) {
		s.followErr = nil // A report that arrives is contact.
	}
	return store.Report{
		Instance: f.instance, Revision: s.revision, SHA256: s.sha256,
		Error: errText(errors.Join(s.followErr, s.cacheErr)), IntervalMS: f.config.Interval.Milliseconds(),
	}
}
