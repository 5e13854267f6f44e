package topic

import (
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/internal/limit"
)

type scanned struct {
	starts []uint16
	found  byteKinds
}

func scanBytewise(s string) (want scanned) {
	for i := range len(s) {
		switch b := s[i]; {
		case b == '/' && len(want.starts) < limit.Levels:
			want.starts = append(want.starts, uint16(i+1))
		case b == '+' || b == '#' || b == 0:
			want.found |= reserved
		case b >= 0x80:
			want.found |= nonASCII
		}
	}
	return want
}

// checkScans compares this platform's scan and the portable one with a plain loop.
func checkScans(t *testing.T, s string) {
	t.Helper()
	if got := validUTF8(s); got != utf8.ValidString(s) {
		t.Fatalf("validUTF8(%q) = %v", s, got)
	}
	want := scanBytewise(s)
	scans := []func(string, *offsets) (int, byteKinds){scanWords}
	if len(s) >= vectorMin {
		scans = append(scans, scanVectors)
	}
	for _, f := range scans {
		var fenced struct {
			start offsets
			after [16]uint16
		}
		slashes, found := f(s, &fenced.start)
		got := fenced.start[1:][:min(slashes, limit.Levels)]
		if found != want.found || !slices.Equal(got, want.starts) {
			require.Equal(t, want, scanned{got, found}, "%q", s)
		}
		if fenced.start[0] != 0 || fenced.after != [16]uint16{} {
			t.Fatalf("scanning %q wrote outside the offsets", s)
		}
	}
}

func TestScanFindsEachByteAtEachPlace(t *testing.T) {
	for size := 1; size <= 135; size++ {
		text := []byte(strings.Repeat("a", size))
		for at := range size {
			for _, b := range []byte("/+#\x00\x01.*\"3;\x80\xa3\xab\xaf\xff") {
				text[at] = b
				checkScans(t, string(text))
			}
			text[at] = 'a'
		}
	}
	for b := range 256 {
		for _, size := range []int{1, 9, 17, 33} {
			checkScans(t, strings.Repeat(string([]byte{byte(b)}), size))
		}
	}
}

func TestScanAgreesAtEachDensityOfSlashes(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 20_000 {
		text, density := make([]byte, random.IntN(300)), random.Float64()
		for i := range text {
			if text[i] = '.'; random.Float64() < density {
				text[i] = '/'
			}
		}
		checkScans(t, string(text))
	}
	checkScans(t, strings.Repeat("/", limit.TopicBytes))
	checkScans(t, strings.Repeat("a", limit.TopicBytes-1)+"/")
}
