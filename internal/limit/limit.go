// Package limit holds the stated limits of a policy and a request, each with
// its reason. docs/security.md lists them for users.
package limit

const (
	// TopicBytes is MQTT's own limit on a topic, a filter and a name. It also
	// bounds every string and name in a rule.
	TopicBytes = 65535

	// Levels bounds the depth of a pattern and the n of TOPIC POSITION n, so
	// that a decision keeps the levels that matter in a small array on its
	// stack. Topics and filters may be deeper.
	Levels = 64

	// SourceBytes bounds any file that is read. It leaves 400 bytes for each of a
	// million rules.
	SourceBytes = 384 << 20

	// NotebookBytes bounds a notebook, whose JSON takes several times its size to
	// read. Notebooks are written by people; generated policies are plain files.
	NotebookBytes = 32 << 20

	// SkippedBytes bounds the other entities of a policy file. People write those too,
	// and looking for a lost rule in them is slower than parsing rules.
	SkippedBytes = 32 << 20

	// UsersBytes bounds a users file. It leaves 100 bytes for each of a million users.
	UsersBytes = 96 << 20

	// Users bounds the users of one file, since a short entry takes dozens of times
	// its size in memory.
	Users = 2_000_000

	// UserLabels bounds the tags and groups of all those users together.
	UserLabels = 8_000_000

	// UserAttributes bounds their attributes together, each of which is two texts.
	UserAttributes = 4_000_000

	// PolicyBytes bounds the compiled size of a policy, as estimated while it is
	// read, which keeps every offset in the index within 31 bits.
	PolicyBytes = 512 << 20

	// Rules bounds the rules of a policy.
	Rules = 2_000_000

	// RuleTests bounds the tests and NOTs of one rule, and so its syntax tree.
	RuleTests = 250_000

	// Nesting bounds parentheses and NOTs within each other, and so the
	// recursion of everything that walks a condition.
	Nesting = 100

	// RegexBytes bounds the text of one regular expression.
	RegexBytes = 1024

	// RegexSize bounds the instructions that it compiles to. A match costs at most
	// that times the length of the name.
	RegexSize = 2000

	// Regexes bounds the distinct regular expressions of a policy, where one counts
	// again for each attribute that it is run on. A client remembers two bits for each.
	Regexes = 10_000

	// Errors bounds the errors, and the warnings, that one load reports.
	Errors = 50

	// SubscribeWork bounds the trie edges, words of bitmaps and tests that one
	// subscribe decision examines before it settles for "partial". Judging the filter's
	// form may take as many again, before it is refused.
	SubscribeWork = 1 << 17

	// ExplainWork bounds the part of that which goes, once a filter is known to be partial,
	// to finding the strongest rule that makes it so. Past it a weaker one may be named.
	ExplainWork = 1 << 14

	// SubscribePositions bounds the distinct TOPIC POSITION tests that one subscribe
	// decision keeps open at once, in an array on its stack, before it does the same.
	SubscribePositions = 64
)
