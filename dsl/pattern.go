package dsl

import (
	"fmt"
	"strings"

	"github.com/topicacl/topicacl/internal/engine/topic"
	"github.com/topicacl/topicacl/internal/limit"
)

// checkPattern returns what is wrong with a TO TOPIC pattern, or "".
func checkPattern(pattern string, scope Scope) string {
	switch {
	case pattern == "":
		return "the pattern is empty; leave out TO TOPIC to cover every topic"
	case len(pattern) >= limit.Levels && strings.Count(pattern, "/") >= limit.Levels:
		return fmt.Sprintf("the pattern has more than the limit of %d levels", limit.Levels)
	case topic.HasRoot(pattern, "$share"):
		return "a pattern cannot start with $share; write the rule for the real topic"
	}
	if i := strings.IndexByte(pattern, '#'); i >= 0 && (i != len(pattern)-1 || !isWholeLevel(pattern, i)) {
		return `"#" must be the whole of the pattern's last level`
	}
	for i := strings.IndexByte(pattern, '+'); 0 <= i && i < len(pattern); i++ {
		if pattern[i] == '+' && !isWholeLevel(pattern, i) {
			return `"+" must be the whole of a level`
		}
	}
	if (scope == PublishSys || scope == SubscribeSys) &&
		!topic.HasRoot(pattern, "$SYS") && pattern[0] != '+' && pattern[0] != '#' {
		return fmt.Sprintf(`a %s pattern must start with the level $SYS, "+" or "#"`, scope)
	}
	return ""
}

// checkFilter returns what keeps FILTER IS from ever being given this text, or "".
func checkFilter(filter string) string {
	switch levels := (topic.Levels{Text: filter}); {
	case topic.HasRoot(filter, "$share"):
		return "a filter is judged without its $share/<group>/; leave that out"
	case !levels.SplitFilter():
		return `this is no topic filter: one is not empty, has "+" only as a whole level, and "#" only as the last`
	}
	return ""
}

func isWholeLevel(pattern string, i int) bool {
	return (i == 0 || pattern[i-1] == '/') && (i == len(pattern)-1 || pattern[i+1] == '/')
}
