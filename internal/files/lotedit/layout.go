package lotedit

import "strings"

// gap returns what puts a blank line between text and a rule after it.
func gap(text, newline string) string {
	text, ended := cutLastNewline(text)
	_, blank := cutLastNewline(text)
	switch {
	case text == "" || blank:
		return ""
	case ended:
		return newline
	}
	return newline + newline
}

// join closes the hole that a rule has left.
func join(before, after string) string {
	above := strings.TrimRight(before, " \t")
	below, ended := cutFirstNewline(strings.TrimLeft(after, " \t"))
	lastLine, started := cutLastNewline(above)
	if (!started && above != "") || (!ended && below != "") {
		return before + after
	}
	_, blankAbove := cutLastNewline(lastLine)
	belowBlank, blankBelow := cutFirstNewline(below)
	switch {
	case blankAbove && (blankBelow || below == ""):
		return lastLine + below
	case above == "":
		return belowBlank
	}
	return above + below
}

func cutFirstNewline(s string) (string, bool) {
	rest := strings.TrimPrefix(strings.TrimPrefix(s, "\r"), "\n")
	return rest, len(rest) < len(s)
}

func cutLastNewline(s string) (string, bool) {
	rest := strings.TrimSuffix(strings.TrimSuffix(s, "\n"), "\r")
	return rest, len(rest) < len(s)
}
