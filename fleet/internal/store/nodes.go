package store

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"golang.org/x/sync/errgroup"

	"github.com/topicacl/topicacl/fleet/internal/revision"
)

const (
	maxNodeName    = 255
	maxErrorBytes  = 500 // JSON can make six bytes of each
	maxReportBytes = 4 << 10
	maxNodesBytes  = 64 << 20

	// reportsKept is enough to see two processes take turns under one name.
	reportsKept = 4
)

// A Report is what a node says of itself.
type Report struct {
	Format     int    `json:"format"`
	Instance   string `json:"instance"` // new with each start
	Revision   uint64 `json:"revision"` // in force; 0 for none
	SHA256     string `json:"sha256,omitempty"`
	Error      string `json:"error,omitempty"`
	IntervalMS int64  `json:"interval_ms"` // until the next report
	Stopped    bool   `json:"stopped,omitempty"`
}

// CheckNode checks the name of a node.
func CheckNode(name string) error {
	if name == "" || len(name) > maxNodeName || !utf8.ValidString(name) {
		return fmt.Errorf("node name %.60q: want 1 to %d bytes of UTF-8", name, maxNodeName)
	}
	return nil
}

// nodeKey makes one subject token of any name, and different ones of different names.
func nodeKey(name string) string {
	var key []byte
	for _, c := range []byte(name) {
		if 'a' <= c && c <= 'z' || 'A' <= c && c <= 'Z' || '0' <= c && c <= '9' || c == '-' || c == '_' {
			key = append(key, c)
		} else {
			key = fmt.Appendf(key, "=%02X", c)
		}
	}
	return string(key)
}

// nodeName is the inverse of nodeKey. A key that nodeKey does not make is its own name.
func nodeName(key string) string {
	name, err := url.PathUnescape(strings.ReplaceAll(key, "=", "%"))
	if err != nil || nodeKey(name) != key {
		return key
	}
	return name
}

// Report stores a node's report. It tries once.
func (s *Store) Report(ctx context.Context, node string, r Report) error {
	r.Format = revision.Format
	if len(r.Error) > maxErrorBytes {
		r.Error = strings.ToValidUTF8(r.Error[:maxErrorBytes], "") + "..."
	}
	value, err := json.Marshal(r)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	_, err = s.js.Publish(ctx, s.nodePrefix()+nodeKey(node), value, jetstream.WithRetryAttempts(0))
	return s.classify(err)
}

// A Node is a node's last report, and what the store knows of it.
type Node struct {
	Report
	Name   string
	Time   time.Time     // of the report
	Age    time.Duration // of the report, by the server's clock alone
	Shared bool          // several processes report under this name

	subject string
}

// A NodeList is the list of a fleet's nodes, and what is known of how complete it is.
type NodeList struct {
	// Nodes has every node that has reported and not been forgotten, by name.
	Nodes []Node
	// Age is how long the store has been taking reports, by the server's clock.
	Age time.Duration
	// Gap, if set, is why a node may be missing however long it has tried to report.
	Gap error
}

// NodeList reads the nodes' reports.
func (s *Store) NodeList(ctx context.Context) (NodeList, error) {
	info, err := s.list(ctx, s.nodesStream())
	if errors.Is(err, jetstream.ErrStreamNotFound) {
		return NodeList{Gap: fmt.Errorf("no node can report, since stream %s is missing; a push or a rollback makes it", s.nodesStream())}, nil
	} else if err != nil {
		return NodeList{}, err
	}
	now, noClock := s.now(ctx, info)
	if IsUnavailable(noClock) {
		return NodeList{}, noClock
	}
	var nodes []Node
	for subject := range info.State.Subjects {
		nodes = append(nodes, Node{Name: nodeName(strings.TrimPrefix(subject, s.nodePrefix())), subject: subject})
	}
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(32)
	for i := range nodes {
		group.Go(func() error {
			n := &nodes[i]
			reports, err := persist(ctx, func() ([]*message, error) { return s.scan(ctx, s.nodesStream(), n.subject) })
			n.read(reports, now)
			return err
		})
	}
	if err := group.Wait(); err != nil {
		return NodeList{}, err
	}
	nodes = slices.DeleteFunc(nodes, func(n Node) bool { return n.Time.IsZero() })
	slices.SortFunc(nodes, func(a, b Node) int { return cmp.Compare(a.Name, b.Name) })
	return NodeList{Nodes: nodes, Age: max(now.Sub(info.Created), 0), Gap: cmp.Or(gap(info), noClock)}, nil
}

// Nodes returns the nodes of the [NodeList].
func (s *Store) Nodes(ctx context.Context) ([]Node, error) {
	list, err := s.NodeList(ctx)
	return list.Nodes, err
}

// gap finds a limit of the reports' stream that would keep a node off the list.
func gap(info *jetstream.StreamInfo) error {
	switch c := info.Config; {
	case c.MaxAge > 0:
		return fmt.Errorf("silent nodes drop off the list, since stream %s has a max_age; remove it", c.Name)
	case isFull(info):
		return fmt.Errorf("nodes may be missing from the list, since stream %s is full; forget the retired ones", c.Name)
	}
	return nil
}

func isFull(nodes *jetstream.StreamInfo) bool {
	return nodes.Config.MaxBytes > 0 && int64(nodes.State.Bytes)+maxReportBytes > nodes.Config.MaxBytes
}

// now returns the server's time. NATS 2.9 leaves that out of a stream's state, so it is
// given a message to stamp. The message deletes a key that nodeKey gives to no name, so
// no release takes it for a node. With an error comes the time of the last report.
func (s *Store) now(ctx context.Context, info *jetstream.StreamInfo) (time.Time, error) {
	if !info.TimeStamp.IsZero() {
		return info.TimeStamp, nil
	}
	subject := s.nodePrefix() + "=clock"
	m, err := call(ctx, s, func(ctx context.Context) (*message, error) {
		if _, err := s.js.PublishMsg(ctx, &nats.Msg{Subject: subject, Header: nats.Header{"KV-Operation": {"DEL"}}}); err != nil {
			return nil, err
		}
		return s.get(ctx, s.nodesStream(), query{Last: subject})
	})
	if err != nil {
		return info.State.LastTime, fmt.Errorf("cannot write to %s, which is how NATS 2.9 is asked the time: %w", subject, err)
	}
	return m.Time, nil
}

// read fills n in from its reports, oldest first. It leaves a deleted node's Time zero.
func (n *Node) read(reports []*message, now time.Time) {
	var instances []string
	for _, m := range reports {
		n.Report, n.Time = Report{}, time.Time{}
		if m.isMarker() {
			continue
		}
		n.Time, n.Age = m.Time, max(now.Sub(m.Time), 0)
		if err := json.Unmarshal(m.Data, &n.Report); err != nil || n.Format != revision.Format {
			n.Report = Report{Error: "its report is corrupt, or in a newer format"}
		}
		instances = append(instances, n.Instance)
	}
	// A restart changes the instance too, but the old one does not come back.
	turns := slices.Compact(instances)
	n.Shared = len(turns) > len(slices.Compact(slices.Sorted(slices.Values(turns))))
}

// Forget removes a node from the list, until it reports again.
func (s *Store) Forget(ctx context.Context, n Node) error {
	return s.purge(ctx, s.nodesStream(), n.subject)
}
