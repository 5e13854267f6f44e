package store

import (
	"context"
	"errors"
	"fmt"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/topicacl/topicacl/fleet/internal/revision"
)

// Create makes those of the store's buckets that are missing, and reports whether
// there were any. For 0 replicas it takes 3 in a cluster, and else 1.
func (s *Store) Create(ctx context.Context, replicas int) (created bool, err error) {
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
		err := errOf(call(ctx, s, func(ctx context.Context) (struct{}, error) {
			_, err := s.js.Stream(ctx, bucket.stream)
			if errors.Is(err, jetstream.ErrStreamNotFound) {
				created = true
				err = bucket.create(ctx)
			}
			return struct{}{}, err
		}))
		if IsUnavailable(err) {
			return false, err
		} else if err != nil && !errors.Is(err, jetstream.ErrBucketExists) {
			return false, fmt.Errorf("create stream %s with %d replicas: %w", bucket.stream, replicas, err)
		}
	}
	return created, nil
}

func errOf[T any](_ T, err error) error { return err }
