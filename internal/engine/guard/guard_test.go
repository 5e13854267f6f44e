package guard

import (
	"cmp"
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"unsafe"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/internal/engine/arena"
	"github.com/topicacl/topicacl/internal/engine/hash"
	"github.com/topicacl/topicacl/internal/engine/rank"
)

func TestRecordsFitTheArena(t *testing.T) {
	assert.True(t, arena.Fits[test]() && arena.Fits[switchHead]() && arena.Fits[nameTableHead]())
	assert.True(t, arena.Fits[listHead]() && arena.Fits[entry]() && arena.Fits[nameMaskHead]())
	assert.LessOrEqual(t, arena.Size[nameMaskHead](), arena.Size[nameTableHead](), "a name mask takes the place of a name table")
	assert.EqualValues(t, testSize, arena.Size[test]())
	assert.Equal(t, unsafe.Offsetof(test{}.key), unsafe.Offsetof(listHead{}.key), "an index reads the key of either")
}

type fixture struct {
	text     strings.Builder
	programs []Program
}

func (f *fixture) step(op Op, name string, then, orElse Next) Step {
	s := Step{Op: op, TextAt: uint32(f.text.Len()), TextLen: uint16(len(name)), Then: then, OrElse: orElse}
	f.text.WriteString(name)
	return s
}

// judge returns the rank that the programs give, and the instructions that it took.
func (f *fixture) judge(user string, tags ...string) (rank.Rank, int) {
	var s Subject
	s.Init(user, "", tags, nil, nil, netip.Addr{})
	return f.judgeSubject(&s)
}

func (f *fixture) judgeSubject(s *Subject) (rank.Rank, int) {
	w := NewWriter(arena.NewBuilder(0), f.text.String(), nil)
	list, _ := w.List(f.programs)
	code := w.Finish()
	e := Eval{Code: &code, Subject: s}
	r := e.Judge(new(Topic), list, rank.None)
	return r, e.Work
}

func TestUsualNamesAreInOneCacheLine(t *testing.T) {
	const leading = 16 // the bytes of a client before its subject
	assert.LessOrEqual(t, int(leading+unsafe.Offsetof(Subject{}.names)+unsafe.Sizeof(Subject{}.names)), 64)
}

// Names are compared by words, with zeros after them, and are kept in different places
// by their lengths. With no bit of the hash left, only that comparison tells them apart.
func TestNamesAreComparedToTheLastByte(t *testing.T) {
	defer hash.Weaken(0)()
	const letters = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ"
	granted := rank.Pair{rank.None, rank.New(0, rank.Allow)}
	for size := range len(letters) {
		name := letters[:size]
		tries := []string{name, name + "\x00", "\x00" + name, name + "x", name + strings.Repeat("\x00", 256), name[:size/2]}
		for i := range size {
			tries = append(tries, name[:i]+"\x00"+name[i+1:])
		}
		for _, op := range []Op{IsUser, IsClient, HasTag, InGroup} {
			var f fixture
			f.programs = []Program{{[]Step{f.step(op, name, Allow, Abstain)}, granted}}
			for _, try := range tries {
				for _, other := range []string{"", name, "a-name-of-20-letters"} {
					names := [...]string{other, other, other, other}
					names[op] = try
					var s Subject
					s.Init(names[IsUser], names[IsClient], []string{names[HasTag], "~"}, []string{"~~", names[InGroup]}, nil, netip.Addr{})
					r, _ := f.judgeSubject(&s)
					require.Equal(t, try == name, r != rank.None, "test %d of %q with %q", op, name, names)
				}
			}
		}
	}
}

func TestOwnLevelIsComparedToTheLastByte(t *testing.T) {
	const letters = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMN"
	for _, who := range []string{UserPlaceholder, ClientPlaceholder} {
		var f fixture
		step := f.step(LevelIs, who, Allow, Abstain)
		step.Level = 1
		w := NewWriter(arena.NewBuilder(0), f.text.String(), nil)
		list, _ := w.List([]Program{{[]Step{step}, rank.Pair{rank.None, rank.New(0, rank.Allow)}}})
		code := w.Finish()
		for n := range len(letters) * len(letters) {
			size := n % len(letters)
			name := letters[:size]
			other := letters[:n/len(letters)] // which moves a client id about, and out of the subject
			names := map[string]string{UserPlaceholder: other, ClientPlaceholder: other, who: name}
			var s Subject
			s.Init(names[UserPlaceholder], names[ClientPlaceholder], nil, nil, nil, netip.Addr{})
			levels := []string{name, name + "x", name[:size/2], other}
			for i := range size {
				levels = append(levels, name[:i]+"_"+name[i+1:])
			}
			for _, level := range levels {
				for _, before := range []string{"a/", "a-long-root/"} {
					var topic Topic
					topic.Text = before + level
					require.True(t, topic.SplitName())
					r := (&Eval{Code: &code, Subject: &s}).Judge(&topic, list, rank.None)
					require.Equal(t, level == name && name != "", r != rank.None, "%q in %q", name, topic.Text)
				}
			}
		}
	}
}

// The sizes are on both sides of the bounds of a name mask.
func TestEachRuleOfANameTableIsFound(t *testing.T) {
	for _, n := range []int{indexed, indexed + 1, maxNameMask - 1, maxNameMask, maxNameMask + 1} {
		var f fixture
		allow := func(i int) rank.Rank { return rank.New(i, rank.Allow) }
		for i := range n - 1 {
			step := f.step(Op(i%4), fmt.Sprint("name-", i), Allow, Abstain)
			f.programs = append(f.programs, Program{[]Step{step}, rank.Pair{rank.None, allow(i)}})
		}
		f.programs = append(f.programs, Program{nil, rank.Pair{rank.None, allow(n - 1)}})
		w := NewWriter(arena.NewBuilder(0), f.text.String(), nil)
		list, _ := w.List(f.programs)
		code := w.Finish()
		want := map[int]Op{indexed: opList, maxNameMask + 1: opNameTable}[n]
		require.Equal(t, cmp.Or(want, opNameMask), arena.At[listHead](code.Mem, list).op, "%d rules", n)
		for i := range n {
			var names [4]string
			names[i%4] = fmt.Sprint("name-", i)
			tags, groups := []string{"x", names[HasTag], "y"}, []string{names[InGroup]}
			var own, bare Subject
			own.Init(names[IsUser], names[IsClient], tags, groups, nil, netip.Addr{})
			bare.Init(names[IsUser], names[IsClient], nil, nil, nil, netip.Addr{})
			var listing Listing
			listing.Init(tags, groups, nil)
			gone := (*rank.Set)(nil).Draft()
			for _, e := range []Eval{{Code: &code, Subject: &own}, {Code: &code, Subject: &bare, Listed: &listing}} {
				require.Equal(t, allow(i), e.Judge(new(Topic), list, rank.None), "rule %d of %d", i, n)
			}
			gone.Add(allow(i))
			gone.Add(allow(n - 1))
			require.Equal(t, rank.None, (&Eval{Code: &code, Subject: &own, Gone: gone.Set}).Judge(new(Topic), list, rank.None))
		}
	}
}

// These count instructions, so they show indexing without a clock.
func TestWorkDoesNotGrowWithNames(t *testing.T) {
	const n, few = 5000, 20
	user := func(i int) string { return fmt.Sprint("user-", i) }
	allow := func(i int) rank.Pair { return rank.Pair{rank.None, rank.New(n+i, rank.Allow)} }

	t.Run("a rule for each user, all with one tag", func(t *testing.T) {
		var f fixture
		for i := range n {
			steps := []Step{f.step(HasTag, "staff", 1, Abstain), f.step(IsUser, user(i), Allow, Abstain)}
			f.programs = append(f.programs, Program{steps, allow(i)})
		}
		r, work := f.judge(user(n-1), "staff")
		assert.Equal(t, allow(n-1).Best(), r)
		assert.Less(t, work, few)
	})

	t.Run("a deny for each user, with ELSE ALLOW", func(t *testing.T) {
		var f fixture
		for i := range n {
			ranks := rank.Pair{rank.New(i, rank.Deny), rank.New(n+i, rank.Allow)}
			f.programs = append(f.programs, Program{[]Step{f.step(IsUser, user(i), Deny, Allow)}, ranks})
		}
		r, work := f.judge("stranger")
		assert.Equal(t, allow(0).Best(), r)
		assert.Less(t, work, few)
	})

	t.Run("one OR of all users", func(t *testing.T) {
		var f fixture
		var steps []Step
		for i := range n {
			steps = append(steps, f.step(IsUser, user(i), Allow, Next(i+1)))
		}
		steps[n-1].OrElse = Abstain
		f.programs = []Program{{steps, allow(0)}}
		for name, want := range map[string]rank.Rank{user(n - 1): allow(0).Best(), "stranger": rank.None} {
			r, work := f.judge(name)
			assert.Equal(t, want, r, name)
			assert.Less(t, work, few, name)
		}
	})
}
