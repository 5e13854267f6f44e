package route

import (
	"fmt"
	"net/http"
	"strings"

	"github.com/topicacl/topicacl/internal/files/strictjson"
	"github.com/topicacl/topicacl/internal/files/textfile"
)

// WantJSON returns an error if the header says that the body is something else.
func WantJSON(header http.Header) error {
	for _, given := range header["Content-Type"] {
		if media, _, _ := strings.Cut(given, ";"); !strings.EqualFold(strings.TrimSpace(media), JSONType) {
			return fmt.Errorf("the content type is %s; send %s", textfile.Quote(given), JSONType)
		}
	}
	return nil
}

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
