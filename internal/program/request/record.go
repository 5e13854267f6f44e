package request

import (
	"bytes"
	"encoding/json"
	"slices"
	"time"

	"github.com/topicacl/topicacl/internal/files/strictjson"
	"github.com/topicacl/topicacl/internal/files/textfile"
)

// RecordVersion is the version of the lines that a broker records.
const RecordVersion = 1

// LineStart is how each of those lines starts.
const LineStart = `{"op":"`

// An Outcome is what became of a request in the broker, whatever the policy said.
type Outcome string

// The outcomes.
const (
	Passed  Outcome = "passed"
	Partly  Outcome = "partly"  // a subscription was accepted, and some of its topics are withheld
	Unknown Outcome = "unknown" // it was left to something that does not tell
	Refused Outcome = "refused"
)

// Outcomes are all of them, from the most that got through to the least.
var Outcomes = []Outcome{Passed, Partly, Unknown, Refused}

// Traits are a client's tags, groups and attributes.
type Traits struct {
	Tags       []string          `json:"tags,omitempty"`
	Groups     []string          `json:"groups,omitempty"`
	Attributes map[string]string `json:"attributes,omitempty"`
}

// An Entry is a line of a record of traffic. Its request has all that the rules saw of the client.
// A plain request reads as an entry that passed.
type Entry struct {
	Request
	// Claims, if the users file added to the request's traits, are those that the broker gave.
	Claims  *Traits   `json:"claims,omitempty"`
	Time    time.Time `json:"time"`
	Allowed bool      `json:"allowed"` // by the policy
	Rule    string    `json:"rule"`
	Outcome Outcome   `json:"outcome"`
	// Dropped counts the requests that were not recorded since the last such count. This request
	// was in the same case, so it shows whose they may be.
	Dropped int64 `json:"dropped,omitempty"`
	Version int   `json:"record"`
}

// Line returns the entry as it is recorded.
func (e Entry) Line() []byte {
	e.Version, e.Time = RecordVersion, e.Time.UTC().Truncate(time.Millisecond)
	var line bytes.Buffer
	enc := json.NewEncoder(&line)
	enc.SetEscapeHTML(false)
	_ = enc.Encode(e) // Only a year past 9999 fails.
	return line.Bytes()
}

// Unlisted returns the request without what the broker's users file added to it.
func (e Entry) Unlisted() Request {
	if c := e.Claims; c != nil {
		e.Tags, e.Groups, e.Attributes = c.Tags, c.Groups, c.Attributes
	}
	return e.Request
}

// readMember reads the value of a key that a record adds to a request, if it is one.
func (e *Entry) readMember(r *strictjson.Reader, key string) bool {
	switch at := r.Offset(); key {
	case "claims":
		e.Claims = readTraits(r)
	case "time":
		if text := r.Text(); e.Time.UnmarshalText([]byte(text)) != nil {
			r.Failf(at, "%s is not a time such as 2026-01-31T08:00:00Z", textfile.Quote(text))
		}
	case "allowed":
		e.Allowed = r.Bool()
	case "rule":
		e.Rule = r.Text()
	case "outcome":
		text := r.Text()
		if i := slices.Index(Outcomes, Outcome(text)); i >= 0 {
			e.Outcome = Outcomes[i]
		} else {
			r.Failf(at, "unknown outcome %s; want passed, partly, unknown or refused", textfile.Quote(text))
		}
	case "dropped":
		if e.Dropped = int64(r.Int()); e.Dropped < 0 {
			r.Failf(at, "a count cannot be negative")
		}
	case "record":
		if e.Version = r.Int(); e.Version != RecordVersion {
			r.Failf(at, "the record has version %d, and this program reads version %d", e.Version, RecordVersion)
		}
	default:
		return false
	}
	return true
}

func readTraits(r *strictjson.Reader) *Traits {
	var t Traits
	r.Object(func(key string, offset int) {
		switch key {
		case "tags":
			t.Tags = optionalList(r)
		case "groups":
			t.Groups = optionalList(r)
		case "attributes":
			t.Attributes = optionalAttributes(r)
		default:
			r.UnknownKey(offset, key, "tags", "groups", "attributes")
		}
	})
	return &t
}
