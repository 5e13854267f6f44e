package guard

import (
	"fmt"
	"strings"
	"testing"
	"unsafe"

	"github.com/stretchr/testify/assert"

	"github.com/topicacl/topicacl/internal/arena"
	"github.com/topicacl/topicacl/internal/rank"
)

func TestRecordsFitTheArena(t *testing.T) {
	assert.True(t, arena.Fits[test]() && arena.Fits[switchHead]() && arena.Fits[crowdHead]())
	assert.True(t, arena.Fits[listHead]() && arena.Fits[entry]())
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
	w := NewWriter(arena.NewBuilder(0), f.text.String(), nil)
	list, _ := w.List(f.programs)
	code := w.Finish()
	e := Eval{Code: &code, Subject: new(Subject)}
	e.Subject.Init(user, "", tags, nil)
	r := e.Judge(new(Topic), list, rank.None)
	return r, e.Work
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
