package request

import (
	"encoding/json"
	"errors"
	"iter"
	"strings"

	"github.com/topicacl/topicacl/internal/files/textfile"
)

// All yields each request of a text, or a [*LineError] in its place. It reads as a [Reader]
// does, except that an object may take several lines.
func All(text string) iter.Seq2[Request, error] {
	return func(yield func(Request, error) bool) {
		text := strings.TrimPrefix(text, textfile.BOM)
		tried := 0 // No object that starts before this is sought, which keeps the time linear.
		for at, number := 0, 1; at < len(text); {
			rest := text[at:]
			size := lineLength(rest)
			req, blank, err := parseAt(number, rest[:size])
			if err != nil && at >= tried {
				object, read := objectLength(rest)
				if tried = at + read; object > size {
					size = object
					req, _, err = parseAt(number, rest[:size])
				}
			}
			if !blank && !yield(req.Request, err) {
				return
			}
			at, number = at+size, number+strings.Count(rest[:size], "\n")
		}
	}
}

func lineLength(text string) int {
	if i := strings.IndexByte(text, '\n'); i >= 0 {
		return i + 1
	}
	return len(text)
}

// objectLength returns the length of the lines of the object that starts the text, or 0 if
// there is none, and how much it read to tell.
func objectLength(text string) (length, read int) {
	first := strings.TrimSpace(text[:lineLength(text)])
	if !strings.HasPrefix(first, "{") {
		return 0, 0
	}
	decoder := json.NewDecoder(strings.NewReader(text))
	var syntax *json.SyntaxError
	switch err := decoder.Decode(new(json.RawMessage)); {
	case err == nil:
		end := int(decoder.InputOffset())
		return end + lineLength(text[end:]), end
	case first == "{" && !strings.Contains(text, "\n{") && strings.HasSuffix(strings.TrimSpace(text), "\n}"):
		return len(text), len(text) // It has a slip, and nothing in it is a line of its own.
	case errors.As(err, &syntax):
		return 0, strings.LastIndexByte(text[:syntax.Offset], '\n')
	}
	return 0, len(text)
}
