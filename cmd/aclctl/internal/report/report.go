// Package report writes an access review as one page of HTML.
//
// The page is a fixed skeleton, style and script, and the review as JSON. The script puts what
// people wrote into text nodes only, and the Content-Security-Policy admits nothing but those
// two by their hashes.
package report

import (
	"crypto/sha256"
	"embed"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io"
	"strings"

	"github.com/topicacl/topicacl/internal/analysis/review"
)

var (
	//go:embed page.html
	skeleton string
	//go:embed page.css
	style string
	//go:embed *.js
	scripts embed.FS
)

// Limits keep the page small enough to open. It says what they leave out.
type Limits struct {
	review.Limits
	Findings int
	Source   int // bytes of one rule
}

// DefaultLimits leave room for 100,000 users with a rule for each.
var DefaultLimits = Limits{review.Limits{Rows: 250_000, Users: 250_000, Cells: 5_000_000}, 1_000, 4_000}

// A Report is what the page shows beside the review.
type Report struct {
	Facts    []Fact           // about the inputs
	Findings func() []Finding // or nil; it is not called for a review past the limits
}

// A Fact is a line of the page's head.
type Fact struct{ Name, Value string }

// A Finding is one of lint's, or a note or a warning.
type Finding struct {
	Place, Check, Message string
	Rule                  string // its name, or ""
	Note                  bool
}

// Write writes the page for r. It returns what the page cannot tell or leaves out of the
// review, as the page says it.
func (rep Report) Write(w io.Writer, r *review.Review, limits Limits) (gaps []string, err error) {
	page, err := newPage(rep, r, limits)
	if err != nil {
		return nil, fmt.Errorf("%w; ask aclctl who and aclctl access instead", err)
	}
	var script []byte
	for _, name := range []string{"review.js", "ask.js", "search.js", "answers.js", "page.js"} {
		part, err := scripts.ReadFile(name)
		if err != nil {
			return nil, err
		}
		script = append(script, part...)
	}
	data, err := json.Marshal(page) // which escapes "<", so that no text ends the element
	if err != nil {
		return nil, err
	}
	// A checkout may have changed the line endings, and a browser hashes the text with its own.
	lines := strings.NewReplacer("\r\n", "\n")
	css, js := lines.Replace(style), lines.Replace(string(script))
	_, err = strings.NewReplacer(
		"{{style-hash}}", hashOf(css), "{{script-hash}}", hashOf(js), "{{style}}", css, "{{script}}", js, "{{data}}", string(data),
	).WriteString(w, skeleton)
	return page.Gaps, err
}

func hashOf(text string) string {
	sum := sha256.Sum256([]byte(text))
	return "sha256-" + base64.StdEncoding.EncodeToString(sum[:])
}
