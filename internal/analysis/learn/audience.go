package learn

import (
	"cmp"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/analysis/traffic"
	"github.com/topicacl/topicacl/internal/program/request"
)

// An account is a user, with the traits that it had.
type account struct {
	user  string
	kinds []*kind
}

// A kind is the accounts that pass one test.
type kind struct {
	test     *dsl.Cond
	text     string // of the test
	byName   bool
	recorded int // of its accounts
	silent   int // those that only the users file has
}

type accounts struct {
	of      map[*traffic.Client]*account
	users   map[string]bool // that were recorded
	kinds   map[string]*kind
	named   *kind            // all but the anonymous
	bearers map[source]*kind // those with some group, or with an attribute. They need no test.
}

func newAccounts(t *traffic.Traffic) *accounts {
	as := &accounts{of: map[*traffic.Client]*account{}, users: map[string]bool{}, kinds: map[string]*kind{}, bearers: map[source]*kind{}}
	as.named = as.kind(&dsl.Cond{Op: dsl.OpNot, Args: []*dsl.Cond{isUser("")}}, true)
	byKey := map[string]*account{}
	for _, c := range t.Clients { // Even one that was refused everything shows who should not gain.
		key := c.Account()
		if byKey[key] == nil {
			byKey[key] = &account{c.User, as.kindsOf(c.Request)}
			for _, k := range byKey[key].kinds {
				k.recorded++
			}
		}
		as.of[c], as.users[c.User] = byKey[key], true
	}
	for name := range t.Users {
		if !as.users[name] {
			for _, k := range as.kindsOf(t.Users.Complete(request.Request{User: name})) {
				k.silent++
			}
		}
	}
	return as
}

func (as *accounts) kind(test *dsl.Cond, byName bool) *kind {
	text := test.String()
	if as.kinds[text] == nil {
		as.kinds[text] = &kind{test: test, text: text, byName: byName}
	}
	return as.kinds[text]
}

func (as *accounts) kindsOf(c request.Request) (kinds []*kind) {
	if c.User == "" {
		return nil
	}
	add := func(test dsl.Cond, byName bool) {
		if isWritable(test.Text + test.Key) {
			kinds = append(kinds, as.kind(&test, byName))
		}
	}
	bears := func(s source) {
		as.bearers[s] = cmp.Or(as.bearers[s], new(kind))
		kinds = append(kinds, as.bearers[s])
	}
	if len(c.Groups) > 0 {
		bears(source{group: true})
	}
	for _, tag := range c.Tags {
		add(dsl.Cond{Op: dsl.OpHas, Who: dsl.User, Text: tag}, false)
	}
	for _, group := range c.Groups {
		add(dsl.Cond{Op: dsl.OpInGroup, Who: dsl.User, Text: group}, false)
	}
	for key, value := range c.Attributes {
		if value != "" {
			add(dsl.Cond{Op: dsl.OpIs, Who: dsl.Attribute, Key: key, Text: value}, false)
			bears(source{name: dsl.Part{Who: dsl.Attribute, Key: key}})
		}
	}
	if s := stem.FindString(c.User); s != "" {
		add(dsl.Cond{Op: dsl.OpStartsWith, Who: dsl.User, Parts: []dsl.Part{{Text: strings.TrimRight(s, "0123456789")}}}, true)
	}
	return append(kinds, as.named)
}

// stem matches the start of a name that tells its kind, as in "pump-7f3a" and "meter12".
var stem = regexp.MustCompile(`^(?:[A-Za-z]+[-_.:])+|^[A-Za-z]{3,}\d+$`)

// An audience is whom a rule is for.
type audience struct {
	kinds     []*kind
	users     []string
	others    int       // the known accounts of those kinds that were not seen to use the rule
	anonymous *dsl.Cond // narrows the user "", or is nil
	implied   bool      // The tests of its levels say all that there is to say.
}

// audience covers the needy uses with kinds, largest first, and names the users that are left.
func (as *accounts) audience(uses, needy []*use) (who audience) {
	left, seen := accountsOf(needy), map[*kind]int{}
	for _, a := range accountsOf(uses) {
		for _, k := range a.kinds {
			seen[k]++
		}
	}
	shape := uses[0]
	kinds := slices.DeleteFunc(slices.Collect(maps.Keys(seen)), func(k *kind) bool {
		return k == as.named || k.test == nil || !k.explains(seen[k], shape)
	})
	slices.SortFunc(kinds, func(a, b *kind) int {
		switch { // A trait is given on purpose, and a name may be chance.
		case a.byName == b.byName:
			return cmp.Or(seen[b]-seen[a], a.recorded+a.silent-b.recorded-b.silent, cmp.Compare(a.text, b.text))
		case a.byName:
			return 1
		}
		return -1
	})
	members := map[*kind][]*account{}
	for _, a := range left {
		for _, k := range a.kinds {
			members[k] = append(members[k], a)
		}
	}
	covered := map[*account]bool{}
	take := func(k *kind) {
		who.kinds, who.others = append(who.kinds, k), who.others+k.recorded+k.silent-seen[k]
		for _, a := range members[k] {
			covered[a] = true
		}
	}
	gain := func(k *kind) int {
		members[k] = slices.DeleteFunc(members[k], func(a *account) bool { return covered[a] })
		return len(members[k])
	}
	for _, k := range kinds {
		if gain(k) >= 2 {
			take(k)
		}
	}
	if rest := gain(as.named) + max(len(who.kinds)-mostKinds, 0); as.isForAll(rest, seen[as.named], shape) {
		who = audience{implied: shape.has(dsl.User)}
		take(as.named)
	}
	for _, v := range shape.levels {
		if v.source == nil {
			continue
		}
		if k := as.bearers[v.source.source]; k != nil && (len(who.kinds) != 1 || len(covered) < len(left)) && k.explains(seen[k], shape) {
			who = audience{implied: true}
			take(k)
		}
	}
	for _, a := range left {
		if !covered[a] {
			who.users = append(who.users, a.user)
		}
	}
	slices.Sort(who.users)
	if who.users = slices.Compact(who.users); slices.Contains(who.users, "") && shape.isSensitive() {
		who.anonymous = whereabouts(slices.DeleteFunc(slices.Clone(needy), func(u *use) bool { return u.Client.User != "" }))
	}
	return who
}

// whereabouts returns a test for the few addresses of some uses, or else for their few ids, or nil.
// That is all by which anonymous clients can be told apart.
func whereabouts(uses []*use) *dsl.Cond {
	for _, test := range []func(*use) dsl.Cond{
		func(u *use) dsl.Cond { return dsl.Cond{Op: dsl.OpAddress, Text: u.Client.Address} },
		func(u *use) dsl.Cond { return dsl.Cond{Op: dsl.OpIs, Who: dsl.ClientID, Text: u.Client.ClientID} },
	} {
		var each []*dsl.Cond
		for _, same := range groupBy(uses, func(u *use) string { return test(u).Text }) {
			c := test(same[0])
			each = append(each, &c)
		}
		if len(each) <= mostKinds && !slices.ContainsFunc(each, func(c *dsl.Cond) bool { return c.Text == "" || !isWritable(c.Text) }) {
			return join(dsl.OpOr, each)
		}
	}
	return nil
}

func accountsOf(uses []*use) (list []*account) {
	for _, same := range groupBy(uses, func(u *use) *account { return u.account }) {
		list = append(list, same[0].account)
	}
	return list
}

// mostKinds is how many kinds can be meant. More are a sign that they came by chance.
const mostKinds = 8

// explains reports whether it is enough that n accounts of the kind were seen. Little is lost by
// giving a client topics of its own, so those need less.
func (k *kind) explains(n int, shape *use) bool {
	switch {
	case n < 2:
		return false
	case shape.isSensitive():
		return !k.byName && n == k.recorded+k.silent
	case shape.isOwn() && !shape.has(dsl.ClientID):
		return k.byName || 2*n >= k.recorded
	case k.byName && n < 5:
		return false
	}
	return 10*n >= 9*k.recorded && (2*n >= k.recorded+k.silent || n >= 20)
}

// isForAll reports whether a shape is for every user, when n were seen and no kind explains the rest of them.
func (as *accounts) isForAll(rest, n int, shape *use) bool {
	switch {
	case shape.isSensitive():
		return false
	case shape.isOwn() && !shape.has(dsl.ClientID):
		return rest >= 3
	}
	return rest >= 20 && as.named.explains(n, shape)
}

func (u *use) isSensitive() bool {
	return len(u.levels) == 0 || strings.HasPrefix(u.levels[0].text, "$") || u.coversAll()
}

func (u *use) coversAll() bool {
	return len(u.levels) > 0 && u.levels[len(u.levels)-1].text == "#" &&
		!slices.ContainsFunc(u.levels, func(v level) bool { return !v.isWildcard() && !v.varies })
}

// tests returns none or one.
func (who audience) tests() []*dsl.Cond {
	if who.implied {
		return nil
	}
	var each []*dsl.Cond
	for _, k := range who.kinds {
		each = append(each, k.test)
	}
	for _, user := range who.users {
		test := isUser(user)
		if user == "" && who.anonymous != nil {
			test = join(dsl.OpAnd, []*dsl.Cond{test, who.anonymous})
		}
		each = append(each, test)
	}
	return []*dsl.Cond{join(dsl.OpOr, each)}
}

// isUser spells with escapes a name that a string cannot hold.
func isUser(name string) *dsl.Cond {
	if isWritable(name) {
		return &dsl.Cond{Op: dsl.OpIs, Who: dsl.User, Text: name}
	}
	expr := "^"
	for _, r := range name {
		expr += fmt.Sprintf(`\x{%x}`, r)
	}
	return &dsl.Cond{Op: dsl.OpRegex, Who: dsl.User, Text: expr + "$"}
}

func isWritable(text string) bool {
	return !strings.ContainsFunc(text, func(r rune) bool { return !unicode.IsGraphic(r) })
}
