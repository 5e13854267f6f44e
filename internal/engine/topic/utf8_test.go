package topic

import (
	"testing"
	"unicode/utf8"

	"github.com/topicacl/topicacl/internal/engine/arena"
)

func TestValidUTF8AgreesWithTheStandardLibrary(t *testing.T) {
	const filler = "0123456789012345678901234567890123456789012345678901234567890123456789"
	// Each sequence goes at the start, at the end, and across each step of the vectors.
	places := [][2]int{{0, 0}, {1, 0}, {2, 1}, {0, 40}, {1, 40}, {2, 40}, {3, 40}, {31, 0}, {32, 3}, {33, 40}, {34, 40}, {66, 0}}
	edges := []string{"", "\x7f", "\x80", "\xbf", "\xc2"}
	var text []byte
	// Only the first two bytes of a character have ranges of their own.
	for pair := range 1 << 16 {
		if second := pair & 0xf; second != 0 && second != 0xf {
			continue // and those of the second end at multiples of 16
		}
		for _, third := range edges {
			for _, fourth := range edges {
				for _, place := range places {
					text = append(append(text[:0], filler[:place[0]]...), byte(pair>>8), byte(pair))
					text = append(append(append(text, third...), fourth...), filler[:place[1]]...)
					if got := validUTF8(arena.String(text)); got != utf8.Valid(text) {
						t.Fatalf("validUTF8(%q) = %v", text, got)
					}
				}
			}
		}
	}
}

func BenchmarkValidUTF8(b *testing.B) {
	const text = "製造本部/第0007工場/組立ライン-00012/Prüfstände/станция-000345/αισθητήρες/計測器-0001234/温度"
	for name, valid := range map[string]func(string) bool{
		"ours": validUTF8, "automaton": func(s string) bool { return advance(s) == between }, "library": utf8.ValidString,
	} {
		b.Run(name, func(b *testing.B) {
			for range b.N {
				if !valid(text) {
					b.Fatal("refused")
				}
			}
		})
	}
}
