package main

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/topicacl/topicacl/fleet/internal/revision"
	"github.com/topicacl/topicacl/fleet/internal/store"
)

// glance is how long the push that creates a store listens for the nodes of a lost one.
// Those that are connected object at once.
const glance = time.Second

// A watcher sees how the nodes take a revision that has been stored.
type watcher struct {
	cmd      *cobra.Command
	store    *store.Store
	head     revision.Head
	wait     time.Duration // 0 for no waiting
	minNodes uint
	strict   bool // waiting was asked for, so a list that is empty or new proves nothing

	created   bool // this push made streams
	afterLoss bool // the store is known to have lost revisions, so its list is no guide
	thorough  bool // even with no waiting, a new list must be given time to fill
}

// watch returns errFinding if nodes are bound to ignore the revision, or if they
// were waited for in vain.
func (w *watcher) watch() error {
	deadline := time.Now().Add(w.wait)
	v, err := w.survey(deadline)
	if err != nil {
		return w.blind(err, w.wait > 0 || w.afterLoss || w.thorough)
	}
	listen := w.listening(v)
	heard := v.taken.Add(listen)
	if listen > glance && w.minNodes == 0 {
		announceWait(w.cmd, listen)
	}
	for pause := 5 * time.Millisecond; ; pause = min(2*pause, time.Second) {
		complete := !v.taken.Before(heard) || v.counted(w.head, w.minNodes)
		if done, err := w.conclude(v, complete, w.wait > 0 && time.Now().After(deadline)); done {
			return err
		}
		select {
		case <-time.After(pause):
		case <-w.cmd.Context().Done(): // The survey fails, and says why.
		}
		if v, err = w.survey(deadline); err != nil {
			return w.blind(err, true)
		}
	}
}

func (w *watcher) survey(deadline time.Time) (*survey, error) {
	ctx, cancel := context.WithTimeout(w.cmd.Context(), max(time.Until(deadline), choreTimeout))
	defer cancel()
	return newSurvey(ctx, w.store)
}

func (w *watcher) blind(cause error, matters bool) error {
	w.cmd.PrintErrln("warning: the revision is stored, but the nodes' reports cannot be read:", cause)
	if matters {
		return errFinding
	}
	return nil
}

// listening returns how long to listen for nodes that the first survey lacks.
func (w *watcher) listening(first *survey) time.Duration {
	switch {
	case w.afterLoss, first.stale():
		return reportTime
	case w.strict, w.thorough:
		return first.unheard()
	case w.created:
		return min(first.unheard(), glance)
	}
	return 0
}

func announceWait(cmd *cobra.Command, d time.Duration) {
	cmd.PrintErrf("listening up to %v for nodes that may not have reported yet\n", (d + time.Second - 1).Truncate(time.Second))
}

// conclude prints the outcome, if v settles it. Success needs a complete list, even
// if that comes late.
func (w *watcher) conclude(v *survey, complete, late bool) (done bool, err error) {
	enforcing, all := v.Enforcing(w.head), v.Where(store.Node.Running)
	highest, strays := v.strays(w.head.Number)
	switch newest := v.Newest(); {
	case w.wait > 0 && v.Replaced(w.head):
		w.cmd.PrintErrf("another push has replaced it with revision %d: see aclfleet history\n", newest.Number)
	case strays > 0 && (complete || late):
		// The store has lost revisions, and to say only "pushed" would hide that a
		// revocation has not happened.
		w.cmd.PrintErrf("%s will ignore it, being on revisions up to %d that the store does not have; %s with --above %[2]d\n",
			count(strays, "node"), highest, map[bool]string{false: "push again", true: "push the whole policy"}[w.head.IsChange()])
	case v.Gap != nil:
		return true, w.blind(v.Gap, w.wait > 0)
	case w.wait == 0, !w.strict && len(all) == 0:
		if complete {
			w.warn(v)
		}
		return complete, nil
	case len(enforcing) == len(all) && uint(len(all)) >= max(w.minNodes, 1):
		if complete {
			fmt.Fprintf(w.cmd.OutOrStdout(), "in force on %s\n", count(len(all), "node"))
			w.warn(v)
		}
		return complete, nil
	case late, v.Refused(w.head):
		w.cmd.PrintErrf("the revision is stored, but only %d of %s reported it%s\n",
			len(enforcing), count(len(all), "running node"), map[bool]string{true: " in time"}[late])
		if uint(len(enforcing)) < w.minNodes {
			w.cmd.PrintErrln("--min-nodes is", w.minNodes)
		}
		w.name(v, v.Where(func(n store.Node) bool { return !slices.Contains(enforcing, n) }))
	default:
		return false, nil
	}
	return true, errFinding
}

// warn names the nodes that may not take the revision, or may lose it again.
func (w *watcher) warn(v *survey) {
	if w.wait > 0 && len(v.Where(store.Node.Running)) == 0 {
		w.cmd.PrintErrln("no running node has reported, so it is not known to be in force anywhere")
	}
	if w.created && !w.strict && !w.afterLoss && v.unheard() > 0 {
		w.cmd.PrintErrln("if it replaces a lost one, brokers may ignore this revision: see aclfleet status")
	}
	doubtful := v.Where(func(n store.Node) bool {
		state, _ := v.judge(n)
		return state != stateOK && state != stateLagging
	})
	if len(doubtful) > 0 {
		w.cmd.PrintErrf("warning: %s may enforce another revision, now or after a restart\n", count(len(doubtful), "node"))
		w.name(v, doubtful)
	}
}

func (w *watcher) name(v *survey, nodes []store.Node) {
	_ = v.printNodes(w.cmd.ErrOrStderr(), nodes) // There is nowhere else to say so.
}
