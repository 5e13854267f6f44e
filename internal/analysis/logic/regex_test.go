package logic

import (
	"regexp"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestNamesOf(t *testing.T) {
	texts := []string{""}
	for i := 0; len(texts[i]) < 4; i++ {
		for _, c := range []string{"a", "b", "A", "1", "\n", "\xff"} {
			texts = append(texts, texts[i]+c)
		}
	}
	for _, source := range []string{`^$`, `^a$`, `^(a|b|ab)$`, `^a?[ab]{1,2}$`, `^(|a)1$`, `\Aa\d\z`, `^a(b1?)??$`} {
		names, ok := namesOf(source)
		assert.True(t, ok, source)
		re := regexp.MustCompile(source)
		for _, text := range texts {
			assert.Equal(t, re.MatchString(text), slices.Contains(names, text), "%s %q", source, text)
		}
	}
	for _, source := range []string{`a$`, `^a`, `^a|b$`, `^a+$`, `^.$`, `(?i)^a$`, `(?m)^a$`, `^\d{3}$`, `^[^a]$`, `^\x{FFFD}$`, `^a\b$`, `^a$b$`} {
		_, ok := namesOf(source)
		assert.False(t, ok, source)
	}
}
