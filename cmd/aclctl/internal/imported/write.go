package imported

import (
	"errors"

	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/files/textfile"
)

// Name is that of an imported policy in errors.
const Name = "imported policy"

// Comment returns any text as one comment line.
func Comment(text string) string { return "// " + textfile.Printable(text) + "\n" }

// Check returns what keeps LoT from expressing r.
func Check(r *dsl.Rule) error {
	_, err := dsl.Parse("", []byte(r.String()))
	if fault := (*dsl.Error)(nil); errors.As(err, &fault) {
		return errors.New(fault.Msg)
	}
	return err
}
