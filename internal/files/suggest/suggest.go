// Package suggest finds the word that a typo was meant to be.
package suggest

import "strings"

// Nearest returns the choice that is fewest edits from word, ignoring letter
// case, and whether it is near enough to be a likely typo.
func Nearest(word string, choices ...string) (nearest string, likely bool) {
	const longest = 64 // bounds the work
	word = strings.ToLower(word[:min(len(word), longest)])
	fewest := 2 * longest
	for _, c := range choices {
		if d := distance(word, strings.ToLower(c)); d < fewest {
			nearest, fewest = c, d
		}
	}
	return nearest, fewest <= max(1, len(nearest)/3)
}

// Hint returns "; did you mean X?" for a likely typo, and otherwise "".
func Hint(word string, choices ...string) string {
	if nearest, likely := Nearest(word, choices...); likely {
		return "; did you mean " + nearest + "?"
	}
	return ""
}

// distance counts the insertions, deletions, replacements and swaps of
// neighbouring bytes that turn a into b.
func distance(a, b string) int {
	older, last, row := make([]int, len(b)+1), make([]int, len(b)+1), make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		older, last, row = last, row, older
		row[0] = i + 1
		for j := range len(b) {
			replace := last[j]
			if a[i] != b[j] {
				replace++
			}
			row[j+1] = min(replace, last[j+1]+1, row[j]+1)
			if i > 0 && j > 0 && a[i] == b[j-1] && a[i-1] == b[j] {
				row[j+1] = min(row[j+1], older[j-1]+1)
			}
		}
	}
	return row[len(b)]
}
