package workload

import (
	"math/rand/v2"
	"strings"
	"unsafe"

	"github.com/topicacl/topicacl/internal/limit"
)

// A ring is asked many times over, so a contender that remembers verdicts would learn it.
// Where that is not meant, each topic ends in a stamp: one more level, of letters that no rule
// names. The stamp is moved on before each use, which makes a new topic with the same verdict.
const (
	stampLetters            = 5
	firstLetter, lastLetter = 'A', 'P'
)

// stamped returns topic with a random stamp. One that is too long for that loses its end.
func stamped(r *rand.Rand, topic string) string {
	text := append([]byte(topic[:min(len(topic), limit.TopicBytes-1-stampLetters)]), '/')
	for range stampLetters {
		text = append(text, byte(firstLetter+r.IntN(lastLetter-firstLetter+1)))
	}
	return string(text)
}

// withStampLevel returns a pattern or a filter that has room for the stamps of its topics.
func withStampLevel(pattern string) string {
	if pattern == "" || strings.HasSuffix(pattern, "#") || len(pattern)+len("/+") > limit.TopicBytes {
		return pattern
	}
	return pattern + "/+"
}

// Restamp moves on the stamp of each request, in place, as a broker reads a new packet into
// its buffer. Equal topics stay equal, and one comes back after a million calls. The requests
// must be of a [Ring.Stamped] ring, packed by [Pack], and in no other goroutine's use.
func Restamp(requests []Request) {
	for _, r := range requests {
		stamp := unsafe.Slice(unsafe.StringData(r.Topic), len(r.Topic))[len(r.Topic)-stampLetters:]
		for i := stampLetters - 1; i >= 0; i-- {
			if stamp[i]++; stamp[i] <= lastLetter {
				break
			}
			stamp[i] = firstLetter
		}
	}
}
