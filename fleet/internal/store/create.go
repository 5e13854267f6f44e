package store

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/topicacl/topicacl/fleet/internal/revision"
)

// Create makes those of the store's buckets that are missing, and reports whether
// there were any. For 0 replicas it takes as many as the store has, or else 3 in a
// cluster and 1 outside. Any other number must be the store's.
func (s *Store) Create(ctx context.Context, replicas int) (created bool, err error) {
	exists, asked := make(map[string]bool), replicas
	for _, name := range []string{s.objectStream(), s.nodesStream(), s.headStream()} {
		stream, err := call(ctx, s, func(ctx context.Context) (jetstream.Stream, error) { return s.js.Stream(ctx, name) })
		if errors.Is(err, jetstream.ErrStreamNotFound) {
			continue
		} else if err != nil {
			return false, err
		}
		exists[name], replicas = true, stream.CachedInfo().Config.Replicas
		if asked != 0 && asked != replicas {
			return false, fmt.Errorf("--replicas is %d, but stream %s exists with %d; leave the flag out, or first run: nats stream edit %[2]s --replicas %[1]d",
				asked, name, replicas)
		}
	}
	if replicas == 0 {
		replicas = 1
		if s.nc.ConnectedClusterName() != "" {
			replicas = 3
		}
	}
	objects := jetstream.ObjectStoreConfig{Bucket: s.name, Description: "topicacl: revisions", Replicas: replicas}
	// Brokers write to this bucket, so it is bounded.
	nodes := jetstream.KeyValueConfig{
		Bucket: s.nodesBucket(), Description: "topicacl: the nodes' reports", Replicas: replicas,
		History: reportsKept, MaxValueSize: maxReportBytes, MaxBytes: maxNodesBytes,
	}
	heads := jetstream.KeyValueConfig{
		Bucket: s.name, Description: "topicacl: the newest revision and its history", Replicas: replicas,
		History: Kept, MaxValueSize: 2 * revision.MaxHeadBytes,
		RePublish: &jetstream.RePublish{Source: s.headSubject(), Destination: s.changedSubject(), HeadersOnly: true},
	}
	for _, bucket := range []struct {
		stream string
		create func(context.Context) error
	}{
		{s.objectStream(), func(ctx context.Context) error { return errOf(s.js.CreateObjectStore(ctx, objects)) }},
		{s.nodesStream(), func(ctx context.Context) error { return errOf(s.js.CreateKeyValue(ctx, nodes)) }},
		{s.headStream(), func(ctx context.Context) error { return errOf(s.js.CreateKeyValue(ctx, heads)) }},
	} {
		if exists[bucket.stream] {
			continue
		}
		created = true
		err := s.do(ctx, bucket.create)
		if IsUnavailable(err) {
			return false, err
		} else if err != nil && !errors.Is(err, jetstream.ErrBucketExists) {
			return false, fmt.Errorf("create stream %s with %d replicas: %w", bucket.stream, replicas, err)
		}
	}
	return created, nil
}

func errOf[T any](_ T, err error) error { return err }

// Fleets returns the names of the fleets that have a store in this account.
func (s *Store) Fleets(ctx context.Context) ([]string, error) {
	var names []string
	streams := s.js.StreamNames(ctx)
	for stream := range streams.Name() {
		name, isBucket := strings.CutPrefix(stream, "KV_")
		if name, isNodes := strings.CutSuffix(name, "_nodes"); isBucket && isNodes && CheckName(name) == nil {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return names, streams.Err()
}
