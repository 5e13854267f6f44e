package main

// A request as a command that can be pasted.

import (
	"encoding/json"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/internal/program/request"
)

// checkCommand returns the shell command that puts a request to the policy.
func (f *policyFlags) checkCommand(req request.Request) string {
	flags := func(name string, values ...string) (words []string) {
		for _, value := range values {
			words = append(words, "--"+name, value)
		}
		return words
	}
	unlessEmpty := func(name, value string) []string {
		if value == "" {
			return nil
		}
		return flags(name, value)
	}
	command := slices.Concat([]string{"aclctl", "check"}, flags("policy", f.policies...), unlessEmpty("users", f.users.value))
	if f.missingElse.reading != decide.Abstain {
		command = append(command, flags("missing-else", f.missingElse.String())...)
	}
	asked := slices.Concat(unlessEmpty("user", req.User), unlessEmpty("client-id", req.ClientID),
		flags("tag", req.Tags...), flags("group", req.Groups...), unlessEmpty("address", req.Address))
	fits := true // into flags
	for _, key := range slices.Sorted(maps.Keys(req.Attributes)) {
		asked, fits = append(asked, flags("attribute", key+"="+req.Attributes[key])...), fits && !strings.Contains(key, "=")
	}
	if req.Retain {
		asked = append(asked, "--retain")
	}
	if strings.HasPrefix(req.Topic, "-") {
		asked = append(asked, "--")
	}
	if asked = append(asked, req.Op); req.HasTopic() {
		asked = append(asked, req.Topic)
	}
	if line := shellLine(asked...); fits && !strings.ContainsFunc(line, isUnprintable) {
		return shellLine(command...) + " " + line
	}
	return shellLine("printf", `%s\n`, printableJSON(req)) + " | " + shellLine(append(command, "--batch")...)
}

func isUnprintable(r rune) bool { return !unicode.IsPrint(r) }

// printableJSON returns a request as one line that has only printable characters.
func printableJSON(req request.Request) string {
	raw, _ := json.Marshal(req) // Strings and a bool cannot fail.
	var line []byte
	for _, r := range string(raw) {
		if !isUnprintable(r) {
			line = utf8.AppendRune(line, r)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			line = fmt.Appendf(line, `\u%04x`, unit)
		}
	}
	return string(line)
}

var plainWord = regexp.MustCompile(`^[\w./:@,+-][\w./:@,+=-]*$`)

// shellLine quotes words for a POSIX shell.
func shellLine(words ...string) string {
	quoted := slices.Clone(words)
	for i, word := range words {
		if !plainWord.MatchString(word) {
			quoted[i] = "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
		}
	}
	return strings.Join(quoted, " ")
}
