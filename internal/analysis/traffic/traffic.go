// Package traffic reads records into their distinct requests.
package traffic

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/topicacl/topicacl/internal/analysis"
	"github.com/topicacl/topicacl/internal/program/request"
)

// Traffic is what some records hold. The zero value is ready.
type Traffic struct {
	// Users, if not nil, take the place of the users file that the broker had.
	Users analysis.Users

	Requests []Request // distinct, in the order in which they first appear
	Clients  []*Client
	Lines    int
	Dropped  int64    // by the broker
	Cut      []string // the places of last lines that were not written whole

	clients  map[string]*Client
	requests map[Question]int
	key      []byte
}

// A Client is one identity, as a request with no operation.
type Client struct{ request.Request }

// A Question is what a client asked.
type Question struct {
	Client    *Client
	Op, Topic string
	Retain    bool
}

// A Request is a question, and the most of it that ever got through.
type Request struct {
	Question
	Outcome request.Outcome

	first, last int64 // in Unix milliseconds
}

// Whole returns the question with its client's identity.
func (q Question) Whole() request.Request {
	r := q.Client.Request
	r.Op, r.Topic, r.Retain = q.Op, q.Topic, q.Retain
	return r
}

// Read adds a record, or plain requests. It stops at the first line that is neither.
func (t *Traffic) Read(name string, in io.Reader) error {
	if t.clients == nil {
		t.clients, t.requests = map[string]*Client{}, map[Question]int{}
	}
	for lines := request.NewReader(in); ; {
		e, err := lines.ReadEntry()
		var bad *request.LineError
		switch {
		case err == nil:
			t.add(e)
		case errors.Is(err, io.EOF):
			return nil
		case !errors.As(err, &bad):
			return fmt.Errorf("%s: %w", name, err)
		case lines.Cut():
			t.Cut = append(t.Cut, fmt.Sprintf("%s:%d", name, bad.Line))
		default:
			return fmt.Errorf("%s:%d:%d: %s", name, bad.Line, bad.Column, bad.Msg)
		}
	}
}

func (t *Traffic) add(e request.Entry) {
	t.Lines++
	t.Dropped += e.Dropped
	if t.Users != nil {
		e.Request = e.Unlisted()
	}
	q, at := Question{t.client(e.Request), e.Op, e.Topic, e.Retain}, e.Time.UnixMilli()
	i, known := t.requests[q]
	if !known {
		q.Topic = strings.Clone(q.Topic) // It would keep its whole line.
		t.requests[q], t.Requests = len(t.Requests), append(t.Requests, Request{q, e.Outcome, at, at})
		return
	}
	r := &t.Requests[i]
	r.first, r.last = min(r.first, at), max(r.last, at)
	if slices.Index(request.Outcomes, e.Outcome) < slices.Index(request.Outcomes, r.Outcome) {
		r.Outcome = e.Outcome
	}
}

func (t *Traffic) client(r request.Request) *Client {
	t.key = appendTraits(appendTexts(t.key[:0], r.User, r.ClientID, r.Address), r)
	c := t.clients[string(t.key)]
	if c == nil {
		c = &Client{t.Users.Complete(request.Request{}.By(r.Identity()))}
		t.clients[string(t.key)], t.Clients = c, append(t.Clients, c)
	}
	return c
}

// Account returns a text that is the same for the clients that differ only in id and address.
func (c *Client) Account() string { return string(appendTraits(appendTexts(nil, c.User), c.Request)) }

func appendTraits(key []byte, r request.Request) []byte {
	key = appendTexts(appendTexts(key, r.Tags...), r.Groups...)
	if len(r.Attributes) > 0 {
		for _, name := range slices.Sorted(maps.Keys(r.Attributes)) {
			key = appendTexts(key, name, r.Attributes[name])
		}
	}
	return key
}

func appendTexts(key []byte, texts ...string) []byte {
	for _, text := range texts {
		key = append(append(strconv.AppendInt(key, int64(len(text)), 10), ':'), text...)
	}
	return append(key, ';')
}
