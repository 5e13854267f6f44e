package topic

import (
	"testing"
	"unicode/utf8"
)

func TestValidUTF8AgreesWithTheStandardLibrary(t *testing.T) {
	check := func(s string) {
		if got := validUTF8(s); got != utf8.ValidString(s) {
			t.Fatalf("validUTF8(%q) = %v", s, got)
		}
	}
	// Only the first two bytes of a character have ranges of their own.
	edges := []string{"", "a", "\x7f", "\x80", "\xbf", "\xc0"}
	for pair := range 1 << 16 {
		for _, third := range edges {
			for _, fourth := range edges {
				check("abc"[:pair%4] + string([]byte{byte(pair >> 8), byte(pair)}) + third + fourth)
			}
		}
	}
}

func BenchmarkValidUTF8(b *testing.B) {
	const text = "製造本部/第0007工場/組立ライン-00012/Prüfstände/станция-000345/αισθητήρες/計測器-0001234/温度"
	for name, valid := range map[string]func(string) bool{"automaton": validUTF8, "library": utf8.ValidString} {
		b.Run(name, func(b *testing.B) {
			for range b.N {
				if !valid(text) {
					b.Fatal("refused")
				}
			}
		})
	}
}
