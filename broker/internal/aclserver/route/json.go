package route

import (
	"fmt"

	"github.com/topicacl/topicacl/internal/files/strictjson"
	"github.com/topicacl/topicacl/internal/files/textfile"
)

// Require records a fault in r unless the key was found.
func Require(r *strictjson.Reader, key string, found bool) {
	if !found {
		r.Failf(0, "the key %s is missing", textfile.Quote(key))
	}
}

// Close returns r's first fault, with its place.
func Close(r *strictjson.Reader) error {
	if fault := r.Close(); fault != nil {
		return fmt.Errorf("byte %d: %s", fault.Offset+1, fault.Msg)
	}
	return nil
}
