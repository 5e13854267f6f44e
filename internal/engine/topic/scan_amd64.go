//go:build !purego

package topic

// vectorMin is the length of the shortest string that scanVectors may be given.
var vectorMin = func() int {
	if hasAVX2() {
		return 8
	}
	return 1 << 62
}()

// scanVectors does the work of scanWords with AVX2, 64 bytes at a time. It
// needs len(s) >= vectorMin.
//
// It reads nothing outside s: a load that would pass the end is moved back to
// end there, and the bytes that it repeats are shifted out of the result. It
// writes eight offsets at a time, and only while fewer than limit.Levels are
// taken, so it stays inside start.
//
//go:noescape
func scanVectors(s string, start *offsets) (slashes int, found byteKinds)

// hasAVX2 reports whether the processor and the operating system support the
// instructions of scanVectors.
func hasAVX2() bool {
	const (
		popcnt, osxsave, avx = 1 << 23, 1 << 27, 1 << 28 // leaf 1, ECX
		bmi1, avx2, bmi2     = 1 << 3, 1 << 5, 1 << 8    // leaf 7, EBX
		xmm, ymm             = 1 << 1, 1 << 2            // XCR0
	)
	has := func(bits, want uint32) bool { return bits&want == want }
	leaves, _, _ := cpuid(0)
	_, _, basic := cpuid(1)
	_, extended, _ := cpuid(7)
	return leaves >= 7 && has(basic, popcnt|osxsave|avx) && has(extended, bmi1|avx2|bmi2) && has(xcr0(), xmm|ymm)
}

func cpuid(leaf uint32) (a, b, c uint32)

func xcr0() uint32
