package mosquittoacl

import (
	"slices"
	"strings"

	"github.com/topicacl/topicacl/cmd/aclctl/internal/imported/cond"
	"github.com/topicacl/topicacl/dsl"
)

func hasPlaceholder(s string) bool { return strings.Contains(s, "%u") || strings.Contains(s, "%c") }

// holdsPlaceholder reports whether a level has one, and more.
func holdsPlaceholder(level string) bool { return hasPlaceholder(level) && len(level) > len("%u") }

// A target is the topics of a line, in LoT's terms.
type target struct {
	levels []string    // with "+" for each level that holds %u or %c
	tests  []*dsl.Cond // a TOPIC POSITION test for each such level
	names  []dsl.Part  // that those tests use
	first  string      // the first level as it was written
	named  bool        // the line is not for anonymous clients, though no test says so
}

// condition returns the test of a pattern line.
func (t target) condition() *dsl.Cond {
	return cond.And(cond.And(t.tests...), cond.Or(cond.Constant(!t.named), cond.Not(cond.Is(user, ""))))
}

func targetOf(l *line, version Version) target {
	t := target{levels: strings.Split(l.topic, "/")}
	t.first = t.levels[0]
	for i, level := range t.levels {
		if l.kind != patternLine || !hasPlaceholder(level) {
			continue
		}
		if version == Version21 && holdsPlaceholder(level) {
			t.named = t.named || strings.Contains(level, "%u")
			continue
		}
		test := &dsl.Cond{Op: dsl.OpPosition, Level: int32(i + 1), Parts: splitLevel(level)}
		for _, part := range test.Parts {
			if part.Who != 0 && !slices.Contains(t.names, part) {
				t.names = append(t.names, part)
			}
		}
		t.levels[i], t.tests = "+", append(t.tests, test)
	}
	return t
}

// splitLevel turns "dev-%c" into "dev-" + CLIENTID.
func splitLevel(level string) (parts []dsl.Part) {
	placeholders := map[string]dsl.Who{"%u": dsl.User, "%c": dsl.ClientID}
	from := 0
	for i := 0; i <= len(level); i++ {
		who := placeholders[level[i:min(i+2, len(level))]]
		if (who != 0 || i == len(level)) && from < i {
			parts = append(parts, dsl.Part{Text: level[from:i]})
		}
		if who != 0 {
			parts, from = append(parts, dsl.Part{Who: who}), i+2
		}
	}
	return parts
}

// variableRoot reports whether the first level holds a name.
func (t target) variableRoot() bool { return len(t.tests) > 0 && t.tests[0].Level == 1 }

// A place is a pattern in a scope.
type place struct {
	scope dsl.Scope
	topic string
}

// places returns where a line about these levels takes effect. Before it consults
// the file, Mosquitto refuses every topic that starts with "$share", and writes to
// every one that starts with "$SYS" but a bridge's state.
func places(levels []string, a access) (found []place) {
	if a == deny {
		a = readWrite
	}
	topic := strings.Join(levels, "/")
	publish, subscribe := place{dsl.Publish, topic}, place{dsl.Subscribe, topic}
	switch {
	case strings.HasPrefix(topic, "$share"):
		return nil
	case levels[0] == "$SYS":
		publish, subscribe.scope = place{dsl.PublishSys, bridgeState(levels)}, dsl.SubscribeSys
	case strings.HasPrefix(topic, "$SYS"):
		publish.topic = ""
	}
	if a&write != 0 && publish.topic != "" {
		found = append(found, publish)
	}
	if a&read != 0 {
		found = append(found, subscribe)
	}
	return found
}

// bridgeState returns the pattern of the bridge states that levels match, or "".
func bridgeState(levels []string) string {
	both := []string{"$SYS", "broker", "connection", "+", "state"}
	for i, level := range levels {
		switch {
		case level == "#":
			return strings.Join(both, "/")
		case i == len(both):
			return ""
		case both[i] == "+":
			both[i] = level
		case level != "+" && level != both[i]:
			return ""
		}
	}
	if len(levels) < len(both) {
		return ""
	}
	return strings.Join(both, "/")
}
