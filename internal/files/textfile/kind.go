package textfile

import (
	"regexp"
	"strings"
)

// A Kind is a kind of file that people give to the wrong command. Its text says what the file
// is, and what to do with it.
type Kind string

// The kinds that some command reads.
const (
	Policy       Kind = `a policy of LoT rules; load it as it is, or convert one of Coreflux's with "aclctl import coreflux"`
	MosquittoACL Kind = `a Mosquitto acl_file; convert it with "aclctl import mosquitto"`
	EMQXACL      Kind = `an EMQX acl.conf; convert it with "aclctl import emqx"`
)

// kinds are tried in order, on the start of a file after its comments.
var kinds = []struct {
	start string
	kind  Kind
}{
	{`^(?i:DEFINE)\s`, Policy},
	{`^(user|topic|pattern) `, MosquittoACL},
	{`^\{\s*(allow|deny)\s*,`, EMQXACL},
	{`^(listener|allow_anonymous|acl_file|password_file|per_listener_settings|persistence|include_dir|pid_file) `,
		`a mosquitto.conf; convert the file that its acl_file names with "aclctl import mosquitto"`},
	{`(?s)^\{\s*".*(clients|roles|defaultACLAccess)"\s*:`,
		`the JSON of Mosquitto's dynamic security plugin, which no command imports; write its roles as rules, and its clients as a users file`},
	{`^\{\s*"users"`, `a users file; give it with --users`},
	{`^\[|^\{\s*"`, `JSON; a notebook's name must end in .lotnb`},
}

// KindOf guesses the kind of a text that could not be read, or returns "".
func KindOf(text string) Kind {
	for {
		text = strings.TrimLeft(text, " \t\r\n")
		end := strings.IndexAny(text, "\r\n")
		if end < 0 || text[0] != '#' && text[0] != '%' && !strings.HasPrefix(text, "//") {
			break
		}
		text = text[end:]
	}
	const enough = 4096
	for _, k := range kinds {
		if regexp.MustCompile(k.start).MatchString(text[:min(len(text), enough)]) {
			return k.kind
		}
	}
	return ""
}
