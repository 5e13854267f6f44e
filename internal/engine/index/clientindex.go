package index

import (
	"github.com/topicacl/topicacl/internal/engine/guard"
	"github.com/topicacl/topicacl/internal/engine/rank"
	"github.com/topicacl/topicacl/internal/engine/trie"
)

// A ClientIndex leads to the lists of one space's Subscribe rules that can give one verdict, so that
// a broad filter need not meet them all. Only a large policy has one, and only for a verdict
// that nearly always needs a name.
type ClientIndex struct {
	Named   guard.ClientIndex      // or 0 if there is no client index
	Pattern func(rank.Rank) string // of the rule that gives a rank
	Rest    trie.Trie              // the rules that need no name
}

// ClientIndexes says when client indexes are made and used. Only [ForceClientIndexes] changes it.
var ClientIndexes = struct {
	// MinRules is the number of rules with a verdict from which it may get a client index.
	MinRules int
	// The patterns of those that need no name are laid out twice, so they may be one part
	// in RestShare at most, by weight.
	RestShare int
	// Walk is the number of steps of the trie that cost about as much as asking a client index,
	// and PerRule the steps that each rule which it gives is worth.
	Walk, PerRule int
}{MinRules: 64, RestShare: 8, Walk: 24, PerRule: 4}

// ForceClientIndexes gives every verdict of every policy a client index, and has it asked after so many
// steps of the trie, or as many for each rule that it has for the client. So tests reach
// client indexes with small policies. Nothing may compile or decide concurrently with it or with restore.
func ForceClientIndexes(walk int) (restore func()) {
	old := ClientIndexes
	ClientIndexes.MinRules, ClientIndexes.RestShare, ClientIndexes.Walk, ClientIndexes.PerRule = 1, 1, walk, walk
	return func() { ClientIndexes = old }
}
