package report

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/topicacl/topicacl/bench/internal/measure"
)

// A table is rows of text with notes below them.
type table struct {
	title  string
	labels int // how many of the columns hold words; the rest are set to the right
	header []string
	rows   [][]string
	notes  []string
}

func (t *table) add(cells ...string) { t.rows = append(t.rows, cells) }

// padded returns the header and the rows, with each column at one width.
func (t *table) padded() [][]string {
	rows := append([][]string{t.header}, t.rows...)
	widths := make([]int, len(t.header))
	for _, row := range rows {
		for i, cell := range row {
			widths[i] = max(widths[i], utf8.RuneCountInString(cell))
		}
	}
	out := make([][]string, len(rows))
	for n, row := range rows {
		for i, cell := range row {
			width := widths[i]
			if i < t.labels {
				width = -width
			}
			out[n] = append(out[n], fmt.Sprintf("%*s", width, cell))
		}
	}
	return out
}

func (t *table) text() string {
	lines := []string{t.title}
	for _, row := range t.padded() {
		lines = append(lines, strings.TrimRight(strings.Join(row, "  "), " "))
	}
	return strings.Join(append(lines, t.notes...), "\n  ") + "\n"
}

func (t *table) markdown() string {
	var b strings.Builder
	row := func(cells []string) { b.WriteString("| " + strings.Join(cells, " | ") + " |\n") }
	b.WriteString("### " + t.title + "\n")
	row(t.header)
	b.WriteString(strings.Repeat("|---", t.labels) + strings.Repeat("|--:", len(t.header)-t.labels) + "|\n")
	for _, cells := range t.rows {
		row(cells)
	}
	if len(t.notes) > 0 {
		b.WriteString("\n- " + strings.Join(t.notes, "\n- ") + "\n")
	}
	return b.String()
}

// count groups digits in threes.
func count(n int) string {
	s := strconv.Itoa(n)
	for i := len(s) - 3; i > 0; i -= 3 {
		s = s[:i] + "," + s[i:]
	}
	return s
}

// number keeps three significant digits, or all those of a whole number.
func number(v float64) string {
	switch {
	case v == 0 || v >= 99.95:
		return count(int(math.Round(v)))
	case v >= 9.995:
		return fmt.Sprintf("%.1f", v)
	}
	return fmt.Sprintf("%.2f", v)
}

// scaled writes v in the largest of units, each a thousand of the one before,
// that leaves it at 1 or more.
func scaled(v float64, units ...string) string {
	for v >= 999.5 && len(units) > 1 {
		v, units = v/1000, units[1:]
	}
	return number(v) + units[0]
}

func duration(ns float64) string { return scaled(ns, " ns", " µs", " ms", " s") }
func rate(ns float64) string     { return scaled(1e9/ns, "", " k", " M") }

// missing stands for a figure that was not measured.
const missing = "–"

func times(ratio float64) string {
	if ratio == 0 {
		return missing
	}
	return number(ratio) + "×"
}

func perRule(bytes int64, rules int) string {
	if bytes == 0 || rules == 0 {
		return missing
	}
	return number(float64(bytes) / float64(rules))
}

func figure(f measure.Figure) string {
	return fmt.Sprintf("%s ±%.0f%%", duration(f.Median), 100*f.Spread)
}

func share(part, whole int) string {
	if part != 0 && 200*part <= whole {
		return "<1%"
	}
	return fmt.Sprintf("%.0f%%", 100*float64(part)/float64(whole))
}

// allocs never writes 0 for a count that is not.
func allocs(v float64) string {
	if v > 0 && v < 0.01 {
		return "<0.01"
	}
	return number(v)
}
