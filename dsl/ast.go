package dsl

// A Pos is a place in a [Source]. [Source.Position] turns it into a line and
// a column.
type Pos int32

// A Rule is one DEFINE RULE entity, as it was written.
type Rule struct {
	Name     string
	Priority int32  // the lowest number wins
	Scope    Scope  // see also [Rule.EffectiveScope]
	Topic    string // the TO TOPIC pattern, or "" if there is none; see also [Pattern] and [EveryTopic]

	// Branches are the IF and each ELSE IF, in order. The first whose
	// condition holds gives the verdict.
	Branches []Branch
	// Else is the verdict when no branch holds: the whole body of a rule
	// without IF, and NoVerdict for an IF without ELSE.
	Else Verdict

	Pos     Pos // of DEFINE
	NamePos Pos
	End     Pos // just past the last verdict
}

// A Branch is "IF condition THEN verdict".
type Branch struct {
	If   *Cond
	Then Verdict
}

// A Verdict is what a rule says about a request.
type Verdict uint8

// The verdicts.
const (
	NoVerdict Verdict = iota
	Deny
	Allow
)

// A Cond is a node of a condition. Op says which other fields are set. A NOT inside
// a test, as in "IS NOT" or "NOT IN", is an [OpNot] around the plain test.
type Cond struct {
	Op    Op
	Who   Who
	Level int32 // counts from 1
	Pos   Pos
	Text  string
	Args  []*Cond
	Parts []Part
	Key   string // of the attribute, if Who is [Attribute]
}

// An Op is the kind of a [Cond].
type Op uint8

// The kinds of condition, with the fields that each one uses.
const (
	OpOr         Op = iota + 1 // two or more Args
	OpAnd                      // two or more Args
	OpNot                      // one of Args
	OpIs                       // Who IS Text
	OpMatches                  // Who MATCHES Text, which is equality too
	OpRegex                    // Who MATCHES REGEX Text
	OpHas                      // USER HAS Text
	OpInGroup                  // USER IN GROUP Text
	OpPosition                 // TOPIC POSITION Level IS Parts[0] + Parts[1] + …
	OpEquals                   // Who IS Parts[0] + Parts[1] + …; a lone string makes an OpIs
	OpStartsWith               // Who STARTS WITH Parts[0] + Parts[1] + …
	OpInGroupAt                // USER IN GROUP TOPIC POSITION Level
	OpAddress                  // ADDRESS IN Text; see [Cond.Network]
	OpFilterIs                 // FILTER IS Text
	OpWildcard                 // FILTER HAS WILDCARD, and AT POSITION Level unless that is 0
)

// Who names one of a client's names.
type Who uint8

// The names of a client. An Attribute goes with a key.
const (
	User Who = iota + 1
	ClientID
	Attribute
)

// A Part is a piece of the text that a test expects: one of the client's names or,
// if Who is zero, Text. "USER IS TOPIC POSITION 2" has the single part {Who: User}.
type Part struct {
	Who  Who
	Text string
	Key  string // of the attribute, if Who is [Attribute]
}
