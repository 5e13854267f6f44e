package report

import (
	"fmt"
	"math"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/language"
	"golang.org/x/text/message"

	"github.com/topicacl/topicacl/bench/internal/measure"
)

// A table is rows of text with notes below them.
type table struct {
	title  string
	header []string
	rows   [][]string
	notes  []string
}

// newTable returns a table whose columns start with those that tell the results apart.
func newTable(title string, columns ...string) *table {
	return &table{title: title, header: append([]string{"workload", "op", "rules"}, columns...)}
}

func (t *table) add(res measure.Result, cells ...string) {
	t.rows = append(t.rows, append([]string{res.Workload, string(res.Mixes[0].Op), count(res.Rules)}, cells...))
}

// labels is how many of the columns are set to the left.
const labels = 2

func (t *table) text() string {
	rows := append([][]string{t.header}, t.rows...)
	widths := make([]int, len(t.header))
	for _, row := range rows {
		for i, cell := range row {
			widths[i] = max(widths[i], utf8.RuneCountInString(cell))
		}
	}
	lines := []string{t.title}
	for _, row := range rows {
		var line []string
		for i, cell := range row {
			width := widths[i]
			if i < labels {
				width = -width
			}
			line = append(line, fmt.Sprintf("%*s", width, cell))
		}
		lines = append(lines, strings.Join(line, "  "))
	}
	return strings.Join(append(lines, t.notes...), "\n  ") + "\n"
}

func (t *table) markdown() string {
	var b strings.Builder
	row := func(cells []string) { b.WriteString("| " + strings.Join(cells, " | ") + " |\n") }
	b.WriteString("### " + t.title + "\n")
	row(t.header)
	b.WriteString(strings.Repeat("|---", labels) + strings.Repeat("|--:", len(t.header)-labels) + "|\n")
	for _, cells := range t.rows {
		row(cells)
	}
	if len(t.notes) > 0 {
		b.WriteString("\n- " + strings.Join(t.notes, "\n- ") + "\n")
	}
	return b.String()
}

// count groups digits in threes.
func count(n int) string { return message.NewPrinter(language.English).Sprint(n) }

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
