package lint

// Rules that are sound, and cannot do what they are there for.

import (
	"slices"
	"strings"

	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/analysis/logic"
	"github.com/topicacl/topicacl/internal/files/textfile"
)

// checkFixedLevel looks for a test of the client against a level that the pattern spells out.
func (l *linter) checkFixedLevel(c *dsl.Cond) {
	if c.Op != dsl.OpInGroupAt && (c.Op != dsl.OpPosition || len(c.Names()) == 0) || l.rule.Topic == "" {
		return
	}
	levels := strings.Split(l.rule.Topic, "/")
	if int(c.Level) > len(levels) {
		return
	}
	level := levels[c.Level-1]
	if _, other := splitPlaceholders(level); level != "+" && level != "#" && level != "" && other == "" {
		l.report(Finding{Check: FixedLevel, Pos: c.Pos}, "level %d of the pattern of rule %s is always %s; positions count from 1",
			c.Level, l.rule.Name, textfile.Quote(level))
	}
}

// checkSysWrite looks for a grant of only such topics as Mosquitto lets no client write to.
func (l *linter) checkSysWrite() {
	const bridgeState = "$SYS/broker/connection/+/state"
	scope := l.rule.EffectiveScope()
	if scope != dsl.PublishSys && (scope != dsl.Publish || !strings.HasPrefix(l.rule.Topic, "$SYS")) || !l.rule.CanGive(dsl.Allow) {
		return
	}
	l.searcher.NextQuestion()
	open := l.table.Topics(&dsl.Rule{Scope: dsl.PublishSys, Topic: bridgeState}, dsl.Allow)
	if l.searcher.Possible(l.table.Topics(l.rule.Rule, dsl.Allow), open) == logic.None {
		l.report(Finding{Check: DeadSysWrite, Pos: l.rule.NamePos},
			"rule %s grants nothing in Mosquitto, which refuses every write to $SYS but %s, whatever the rules say", l.rule.Name, bridgeState)
	}
}

// checkLockout looks for Connect rules that admit no one.
func (l *linter) checkLockout() {
	if !l.wants(Lockout) || !l.model.Has(dsl.Connect) ||
		slices.ContainsFunc(l.admissions, func(a admission) bool { return l.findDecided(a.Outcome).Answer != logic.None }) {
		return
	}
	for _, l.rule = range l.model.Rules {
		if l.rule.Scope == dsl.Connect {
			l.report(Finding{Check: Lockout, Pos: l.rule.NamePos},
				"the Connect rules allow no one, so every client is locked out; once there is one such as %s, some rule must ALLOW the others", l.rule.Name)
			return
		}
	}
}
