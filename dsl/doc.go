// Package dsl turns LoT rules into syntax trees, and back into text.
//
//	DEFINE RULE OwnSubtree WITH PRIORITY 10 FOR Publish TO TOPIC "devices/+/#"
//	    IF CLIENTID IS TOPIC POSITION 2 THEN
//	        ALLOW
//
// [Parse] returns all the rules of a file. [Source.Scan] hands them over one at a
// time without allocating, for policies too large to hold as trees. Both check
// everything that concerns a single rule, and take time linear in the text.
// Text that might be a rule is never skipped: it is read, or it is an [Error].
//
// docs/language.md describes the language.
package dsl
