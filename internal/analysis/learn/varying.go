package learn

import (
	"slices"
	"strings"
)

// How many values make a level a "+".
const (
	manyNumbers = 10  // with digits in them, as ids have
	manyWords   = 30  // without, which are likelier to differ in meaning
	endless     = 200 // of one user's, even if others have as many of their own
)

func hasDigit(text string) bool { return strings.ContainsAny(text, "0123456789") }

// findVaryingLevels finds the levels that take so many values that more are to be expected.
//
// Within a client's own topics, the values of all clients count together. Elsewhere each user needs
// that many, and half of all that were seen there: devices or gateways that keep to values of their
// own do not get each other's.
func findVaryingLevels(uses []*use) {
	uses = slices.DeleteFunc(slices.Clone(uses), func(u *use) bool { return len(u.levels) == 0 || u.levels[0].text == "$CONTROL" })
	for index := 0; len(uses) >= manyNumbers; index++ {
		uses = slices.DeleteFunc(uses, func(u *use) bool { return len(u.levels) <= index })
		plain := slices.DeleteFunc(slices.Clone(uses), func(u *use) bool {
			return !u.levels[index].isPlain() || index == 0 && strings.HasPrefix(u.levels[0].text, "$")
		})
		text := func(u *use) string { return u.levels[index].text }
		for _, alike := range groupBy(plain, func(u *use) string { return u.around(index) }) {
			many := manyWords
			if hasDigit(text(alike[0])) {
				many = manyNumbers
			}
			if len(alike) < many {
				continue
			}
			all, users := distinct(alike, text), [][]*use{alike}
			if !alike[0].isOwn() {
				users = groupBy(alike, userOf)
			}
			for _, own := range users {
				if n := distinct(own, text); n >= many && 2*n >= all || n >= endless {
					for _, u := range own {
						u.levels[index].varies = true
					}
				}
			}
		}
	}
}

// around returns the shape without one level, and without the later ones that may yet vary.
func (u *use) around(index int) string {
	return u.shape(func(i int, v level) string {
		switch {
		case i >= index && v.isPlain() && hasDigit(v.text):
			return "\x00number"
		case i == index:
			return "\x00word"
		}
		return v.key()
	})
}
