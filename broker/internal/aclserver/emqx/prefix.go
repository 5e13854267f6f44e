package emqx

import (
	"fmt"
	"strings"

	"github.com/topicacl/topicacl/internal/files/textfile"
)

// unwrap returns the topic that another stands for in EMQX, which must be allowed as well.
// Otherwise a rule without a pattern, which grants "$q/secret/#", would pass a deny on "secret/#".
//
// EMQX strips $share, $exclusive and $delayed before it asks, but not from within $exclusive.
func unwrap(topic string) (inner string, wrapped bool, err error) {
	if !strings.HasPrefix(topic, "$") {
		return "", false, nil
	}
	root, _, _ := strings.Cut(topic, "/")
	if root == "$queue" || root == "$stream" {
		return "", false, fmt.Errorf("%s names a queue or a stream, whose topics only EMQX knows", textfile.Quote(topic))
	}
	n := prefixLevels(root)
	if n == 0 {
		return "", false, nil
	}
	levels := strings.SplitN(topic, "/", n+1)
	if len(levels) <= n {
		return "", false, fmt.Errorf("%s has no topic after its prefix", textfile.Quote(topic))
	}
	if root, _, _ = strings.Cut(levels[n], "/"); prefixLevels(root) > 0 {
		return "", false, fmt.Errorf("%s has one prefix within another", textfile.Quote(topic))
	}
	return levels[n], true, nil
}

// prefixLevels returns the length of the prefix that starts with this level, or 0.
func prefixLevels(root string) int {
	switch root {
	case "$q", "$exclusive":
		return 1
	case "$s", "$share", "$delayed", "$queue", "$stream":
		return 2
	}
	return 0
}
