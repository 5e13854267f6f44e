package manual

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/decide"
)

const (
	root         = "../.."
	commandStart = `(\$ |[A-Z_]+=\S* |(go|git|make|sudo|curl|acl[a-z]+|mosquitto_[a-z]+) |scripts/)`
)

type page struct {
	path   string
	prose  string // all but the blocks
	blocks []block
}

type block struct {
	before         string // the last line of prose
	language, text string
}

var (
	fence    = regexp.MustCompile("(?ms)^ *```(\\w*)\n(.*?)^ *```$")
	marker   = regexp.MustCompile(`^<!-- (not run|run by): (\S.*) -->$`)
	link     = regexp.MustCompile(`(?:\]\(|src=")([^)"\s]+)`)
	heading  = regexp.MustCompile(`(?m)^#+ (.*)`)
	notInID  = regexp.MustCompile(`[^\pL\pN _-]`)
	indented = regexp.MustCompile(`(?m)^(?:    |\t)` + commandStart + `.*`)
	command  = regexp.MustCompile(`(?m)^` + commandStart)
	codePath = regexp.MustCompile("`((?:broker|cmd|docs|dsl|fuzz|internal|packaging|scripts)/[\\w./-]+)`")
)

func read(t *testing.T, path string) page {
	t.Helper()
	data, err := os.ReadFile(path)
	require.NoError(t, err)
	text := string(data)
	p := page{path: path, prose: fence.ReplaceAllString(text, "")}
	for _, m := range fence.FindAllStringSubmatchIndex(text, -1) {
		before := strings.TrimSpace(text[:m[0]])
		before = before[strings.LastIndexByte(before, '\n')+1:]
		p.blocks = append(p.blocks, block{before, text[m[2]:m[3]], text[m[4]:m[5]]})
	}
	return p
}

func pages(t *testing.T) (all []page) {
	t.Helper()
	for _, pattern := range []string{"*.md", "docs/*.md"} {
		paths, err := filepath.Glob(filepath.Join(root, pattern))
		require.NoError(t, err)
		require.NotEmpty(t, paths)
		for _, path := range paths {
			all = append(all, read(t, path))
		}
	}
	return all
}

// anchors returns the ids that GitHub gives the headings.
func (p page) anchors() []string {
	var ids []string
	for _, m := range heading.FindAllStringSubmatch(p.prose, -1) {
		ids = append(ids, strings.ReplaceAll(notInID.ReplaceAllString(strings.ToLower(m[1]), ""), " ", "-"))
	}
	return ids
}

func TestLinksResolve(t *testing.T) {
	for _, p := range pages(t) {
		t.Run(filepath.Base(p.path), func(t *testing.T) {
			for _, m := range link.FindAllStringSubmatch(p.prose, -1) {
				if strings.Contains(m[1], "://") {
					continue
				}
				file, anchor, anchored := strings.Cut(m[1], "#")
				target := p.path
				if file != "" {
					target = filepath.Join(filepath.Dir(p.path), file)
				}
				if _, err := os.Stat(target); assert.NoError(t, err) && anchored {
					assert.Contains(t, read(t, target).anchors(), anchor, m[1])
				}
			}
		})
	}
}

func TestContributingNamesRealPaths(t *testing.T) {
	for _, m := range codePath.FindAllStringSubmatch(read(t, filepath.Join(root, "CONTRIBUTING.md")).prose, -1) {
		_, err := os.Stat(filepath.Join(root, m[1]))
		assert.NoError(t, err)
	}
}

// No command may hide from the tests in another kind of block.
func TestCommandsAreRunOrMarked(t *testing.T) {
	for _, p := range pages(t) {
		t.Run(filepath.Base(p.path), func(t *testing.T) {
			assert.Empty(t, indented.FindAllString(p.prose, -1), "commands belong in an sh block")
			for _, b := range p.blocks {
				switch b.language {
				case "sh":
					if m := marker.FindStringSubmatch(b.before); m == nil {
						assert.NotContains(t, b.before, "<!--", "want <!-- not run: reason --> or <!-- run by: path -->")
					} else if m[1] == "run by" {
						script, err := os.ReadFile(filepath.Join(root, m[2]))
						require.NoError(t, err)
						assert.Contains(t, string(script), filepath.Base(p.path), "%s does not read this page", m[2])
					}
				case "console":
					assert.Equal(t, "docs", filepath.Base(filepath.Dir(p.path)), "sessions are run only under docs/")
				case "", "bash", "shell", "zsh":
					assert.Fail(t, "name the block's language, which for commands is sh", b.text)
				default:
					assert.NotRegexp(t, command, b.text, "commands belong in an sh block")
				}
			}
		})
	}
}

func TestPoliciesLoad(t *testing.T) {
	for _, p := range pages(t) {
		t.Run(filepath.Base(p.path), func(t *testing.T) {
			for _, b := range p.blocks {
				if b.language == "lot" {
					assert.NoError(t, decide.New().Load("policy.lot", []byte(b.text)))
				}
			}
		})
	}
}
