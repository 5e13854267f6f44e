package aclserver

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"sync"

	"github.com/topicacl/topicacl/broker/internal/aclserver/route"
)

// maxBody has room for five names or topics of MQTT's full length, with every byte escaped.
const maxBody = 2 << 20

var errTooLarge = fmt.Errorf("the body is longer than %d MiB", maxBody>>20)

type bodyBuffer struct {
	bytes.Buffer
	source io.LimitedReader
}

var bodyBuffers = sync.Pool{New: func() any { return new(bodyBuffer) }}

// readBody reads no more than the caller has a seat for.
func readBody(rt *route.Route, caller *conn, r *http.Request) (string, error) {
	if r.Method == http.MethodGet {
		return r.URL.RawQuery, nil
	}
	source, expected := io.Reader(r.Body), int(min(r.ContentLength, maxBody+1))
	if rt.Shrink != nil && (expected < 0 || expected > maxBody) {
		source, expected = rt.Shrink(source), 0
	}
	b := bodyBuffers.Get().(*bodyBuffer)
	defer func() {
		if b.source.R = nil; b.Cap() <= 2*usualBody {
			b.Reset()
			bodyBuffers.Put(b)
		}
	}()
	for ; expected <= maxBody; expected = b.Len() {
		most, err := caller.reserve(expected)
		if err != nil {
			return "", err
		}
		b.Grow(max(expected-b.Len(), 0) + bytes.MinRead)
		b.source = io.LimitedReader{R: source, N: int64(most + 1 - b.Len())}
		if _, err := b.ReadFrom(&b.source); err != nil {
			return "", fmt.Errorf("read the body: %w", err)
		}
		if b.Len() > most {
			continue
		}
		if rt.AnswersLines {
			_, err = caller.reserve(b.Len() + perLine*bytes.Count(b.Bytes(), []byte("\n")))
		}
		return b.String(), err
	}
	return "", errTooLarge
}
