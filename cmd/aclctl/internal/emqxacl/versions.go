package emqxacl

import (
	"fmt"
	"math/bits"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// turningPoints are the releases of EMQX that read a file differently from the one before.
// Those of 4 differ only in rare forms, which get the narrowest reading in all of them.
var turningPoints = []string{
	"4.0.0",
	"5.0.0", "5.0.17", "5.1.2", "5.3.2", "5.7.0", "5.8.1", "5.8.2", "5.8.5", "5.8.9", "5.9.0", "5.9.2", "5.10.0", "5.10.1",
	"6.0.0", "6.2.1", "6.3.0",
}

// Versions is a set of EMQX's versions, with a bit for each turning point and the
// releases up to the next.
type Versions uint32

func since(release string) Versions {
	return 1<<len(turningPoints) - 1<<slices.Index(turningPoints, release)
}

func before(release string) Versions { return anyVersion &^ since(release) }

// The versions that have each trait, from their source.
var (
	anyVersion = since("4.0.0")
	version4   = before("5.0.0")
	version5On = since("5.0.0")

	// "#" and "+" match a first level that starts with "$".
	wildcardsReachDollar = before("5.8.2")
	// The topics of a rule may be the word all.
	topicsMayBeAll = since("5.8.9")&before("5.9.0") | since("5.9.2")&before("5.10.0") | since("5.10.1")
	// {allow, all} and {deny, all} reach topics that start with "$".
	allReachesDollar = wildcardsReachDollar | topicsMayBeAll
	// EMQX_SECURITY_PROFILE exists, and a rule can test it.
	hasProfiles = since("6.2.1")
	// A name is put into a topic as text, so that "/", "+" and "#" in it keep their meaning.
	namesSpanLevels = since("5.0.17")
	// A client with "/", "+" or "#" in the name for a placeholder matches none of the rule's
	// later topics. Under the hardened profile it is denied, as is one that lacks an attribute.
	oddNameEndsRule = since("6.3.0")
)

func (v Versions) some(trait Versions) bool { return v&trait != 0 }
func (v Versions) all(trait Versions) bool  { return v&^trait == 0 }

var versionForm = regexp.MustCompile(`^[ve]?([456](?:\.\d{1,3}){0,2})$`)

// ParseVersions returns the versions that start with text, such as 5, 5.8 or 5.8.6.
func ParseVersions(text string) (Versions, error) {
	m := versionForm.FindStringSubmatch(text)
	if m == nil {
		return 0, fmt.Errorf("want a version from 4 to 6, such as 5, 5.8 or 5.8.6, not %q", text)
	}
	var v Versions
	wanted := numbers(m[1])
	for i, point := range turningPoints {
		switch release := numbers(point); {
		case slices.Compare(release, slices.Concat(wanted, []int{0, 0})[:3]) <= 0:
			v = 1 << i
		case slices.Equal(release[:len(wanted)], wanted):
			v |= 1 << i
		}
	}
	return v, nil
}

func numbers(release string) (parts []int) {
	for _, part := range strings.Split(release, ".") {
		n, _ := strconv.Atoi(part) // They are digits.
		parts = append(parts, n)
	}
	return parts
}

// String names the range that holds v.
func (v Versions) String() string {
	short := func(i int) string { return strings.TrimSuffix(turningPoints[i], ".0") }
	first, next := bits.TrailingZeros32(uint32(v)), bits.Len32(uint32(v))
	switch {
	case v == version4:
		return "4"
	case v == topicsMayBeAll:
		return "5.8.9, 5.9.2, or 5.10.1 or later"
	case v == 0:
		return "of any version"
	case next == len(turningPoints):
		return short(first) + " or later"
	}
	return "from " + short(first) + " and before " + short(next)
}

// needs notes that t has its meaning only in these versions. A file does not say which
// version it is for, but its words rule some out.
func (im *importer) needs(t term, v Versions) {
	switch {
	case im.versions.all(v):
	case im.versions.some(v):
		im.versions, im.narrowedAt = im.versions&v, t.at
	case im.narrowedAt < 0:
		im.errorf(t.at, "%s needs EMQX %s, and --emqx-version names another", im.source(t), v)
	default:
		im.errorf(t.at, "%s needs EMQX %s, but line %d needs EMQX %s", im.source(t), v, im.Line(im.narrowedAt), im.versions)
	}
}
