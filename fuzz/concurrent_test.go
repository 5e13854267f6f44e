package fuzz

import (
	"fmt"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/internal/engine/verdicts"
)

// whileReading calls write for each of n rounds while several goroutines call
// read without pause, some on a client that they share and some on new ones.
// They stop when read returns false. A topic needs eight bytes for its verdict to be remembered.
func whileReading(eng *decide.Engine, id decide.Identity, n int, write func(round int), read func(*decide.Client) bool) {
	defer verdicts.KeepAll()()
	var done atomic.Bool
	var readers sync.WaitGroup
	shared := eng.Client(id)
	for i := range 3 {
		readers.Add(1)
		go func() {
			defer readers.Done()
			for reads := 0; !done.Load(); reads++ {
				c := shared
				if i == 0 {
					c = eng.Client(id)
				}
				if !read(c) {
					done.Store(true)
				}
				if reads%16 == 0 {
					runtime.Gosched() // or the writer would wait out each reader's time slice
				}
			}
		}()
	}
	defer readers.Wait()
	defer done.Store(true)
	for round := 0; round < n && !done.Load(); round++ {
		write(round)
		runtime.Gosched()
	}
}

func TestDecisionIsWhollyOldOrWhollyNew(t *testing.T) {
	// The two use their regexes in opposite order and allow opposite halves of
	// long/+, so any blend of them gives an answer that neither gives.
	policies := [2][]byte{policy(
		`No0 1 Subscribe long/# IF USER MATCHES REGEX "^bo" THEN DENY`,
		`Yes0 2 Subscribe long/xyz IF USER MATCHES REGEX "^ana" THEN ALLOW`,
	), policy(
		`Rest1 3 Subscribe long/+ IF USER MATCHES REGEX "^ana" THEN ALLOW`,
		`Never1 1 Subscribe long/# IF USER MATCHES REGEX "^bo" THEN ALLOW`,
		`No1 2 Subscribe long/xyz DENY`,
	)}
	eng := loadEngine(t, policies[0])
	var old, fresh atomic.Int64
	whileReading(eng, decide.Identity{User: "ana"}, 1000, func(round int) {
		require.NoError(t, eng.Load("policy.lot", policies[round%2]))
	}, func(c *decide.Client) bool {
		switch a := answerOf(c.Receive("long/xyz")); a {
		case allowedBy("Yes0"):
			old.Add(1)
		case deniedBy("No1"):
			fresh.Add(1)
		default:
			return assert.Fail(t, "an answer of neither policy", "%+v", a)
		}
		return assert.Equal(t, decide.CoveragePartial, c.Subscribe("long/+").Coverage())
	})
	assert.Positive(t, old.Load())
	assert.Positive(t, fresh.Load())
}

// Each sequence of states denies throughout, but would allow if a decision paired
// the rules of one state with the user of another.
func TestRulesAndUsersAreSeenOnlyAsTheyStoodTogether(t *testing.T) {
	needs := func(tag string) []byte {
		return policy(`Grant 1 Publish long/topic IF USER HAS `+tag+` THEN ALLOW`, `Rest 2 Publish # DENY`)
	}
	holds := func(tags ...string) []byte {
		return usersFile(t, map[string]decide.User{"ana": {Tags: tags}})
	}
	tag := func(round int) string { return "T" + strconv.Itoa(round%2) }

	for name, write := range map[string]func(*decide.Engine, int){
		"one batch": func(eng *decide.Engine, round int) {
			var b decide.Batch
			b.Load("policy.lot", needs(tag(round)))
			b.LoadUsers("users.json", holds(tag(round+1)))
			require.NoError(t, eng.Apply(&b))
		},
		"one batch of single users": func(eng *decide.Engine, round int) {
			var b decide.Batch
			b.Put("policy.lot", needs(tag(round)))
			for i := range 20 {
				b.SetUser(strconv.Itoa(i), decide.User{})
			}
			if b.SetUser("ana", decide.User{Tags: []string{tag(round + 1)}}); round%3 == 0 {
				b.RemoveUser("ana")
			}
			require.NoError(t, eng.Apply(&b))
		},
		"set and remove": func(eng *decide.Engine, round int) {
			eng.RemoveUser("ana")
			require.NoError(t, eng.Put("policy.lot", needs(tag(round))))
			eng.SetUser("ana", decide.User{Tags: []string{tag(round + 1)}})
		},
		"users files": func(eng *decide.Engine, round int) {
			require.NoError(t, eng.LoadUsers("users.json", holds()))
			require.NoError(t, eng.Load("policy.lot", needs(tag(round))))
			require.NoError(t, eng.LoadUsers("users.json", holds(tag(round+1))))
		},
		"remove and put": func(eng *decide.Engine, round int) {
			var b decide.Batch
			b.Remove("Rest")
			b.Put("policy.lot", needs(tag(round)))
			require.NoError(t, eng.Apply(&b))
		},
	} {
		t.Run(name, func(t *testing.T) {
			eng := loadEngine(t, needs("T0"))
			whileReading(eng, decide.Identity{User: "ana"}, 600, func(round int) { write(eng, round) },
				func(c *decide.Client) bool {
					a := answerOf(c.Publish("long/topic"))
					return a == deniedBy("Rest") || assert.Fail(t, "a state that never stood", "%+v", a)
				})
		})
	}
}

// Round n takes away topic n-1 and grants topic n. Readers race with the writer
// to refresh the shared client, and none may put an older view back.
func TestReturnedChangeIsSeenByEveryLaterDecision(t *testing.T) {
	const rounds = 500
	grant := func(n int) []byte { return policy(fmt.Sprintf(`Grant%d 1 Publish topic/no/%[1]d ALLOW`, n)) }
	var byTag []string
	for n := range rounds + 1 {
		byTag = append(byTag, fmt.Sprintf(`Tag%d 1 Publish topic/no/%[1]d IF USER HAS T%[1]d THEN ALLOW`, n))
	}
	user := func(n int) decide.User { return decide.User{Tags: []string{"T" + strconv.Itoa(n)}} }

	for name, tc := range map[string]struct {
		start []byte
		step  func(eng *decide.Engine, n int) error
	}{
		"load": {grant(0), func(eng *decide.Engine, n int) error { return eng.Load("policy.lot", grant(n)) }},
		"remove": {grant(0), func(eng *decide.Engine, n int) error {
			require.NoError(t, eng.Put("policy.lot", grant(n)))
			return eng.Remove("Grant" + strconv.Itoa(n-1))
		}},
		"set user": {policy(byTag...), func(eng *decide.Engine, n int) error { eng.SetUser("ana", user(n)); return nil }},
		"load users": {policy(byTag...), func(eng *decide.Engine, n int) error {
			return eng.LoadUsers("users.json", usersFile(t, map[string]decide.User{"ana": user(n)}))
		}},
	} {
		t.Run(name, func(t *testing.T) {
			eng := loadEngine(t, tc.start)
			var revoked atomic.Int64
			revoked.Store(-1)
			id := decide.Identity{User: "ana"}
			own := eng.Client(id)
			whileReading(eng, id, rounds, func(round int) {
				require.NoError(t, tc.step(eng, round+1))
				revoked.Store(int64(round))
				require.False(t, own.Publish("topic/no/"+strconv.Itoa(round)).Allowed())
				require.True(t, own.Publish("topic/no/"+strconv.Itoa(round+1)).Allowed())
			}, func(c *decide.Client) bool {
				topic := "topic/no/" + strconv.FormatInt(revoked.Load(), 10)
				return !c.Publish(topic).Allowed() || assert.Fail(t, "allowed after its revocation", topic)
			})
		})
	}
}

// Readers keep the shared client's verdicts fresh while its user comes and goes, among other users.
func TestRemovedUserKeepsNoVerdict(t *testing.T) {
	eng := loadEngine(t, policy(`Door 1 Connect - IF USER HAS Key THEN ALLOW`, `Grant 1 Publish long/# IF USER HAS Key THEN ALLOW`))
	key := decide.User{Tags: []string{"Key"}}
	c := eng.Client(decide.Identity{User: "ana"})
	allowed := func() [2]bool { return [...]bool{c.Publish("long/topic").Allowed(), c.Connect().Allowed()} }
	write := func(round int) {
		if eng.SetUser("ana", key); round%2 == 0 {
			require.NoError(t, eng.Put("policy.lot", policy(`Other 1 Publish other DENY`)))
		}
		require.Equal(t, [2]bool{true, true}, allowed())
		if eng.RemoveUser("ana"); round%3 == 0 {
			eng.SetUser(strconv.Itoa(round), key)
			defer eng.RemoveUser(strconv.Itoa(round))
		}
		require.Equal(t, [2]bool{}, allowed())
	}
	for round := range 6 { // with no reader to write over the old verdicts
		write(round)
	}
	whileReading(eng, decide.Identity{}, 3000, write, func(*decide.Client) bool {
		allowed()
		return true
	})
}

// A decision may be stopped between reading the policy and finding
// its user. A long name makes that gap wide, and reading the memory statistics
// stops every goroutine wherever it is.
func TestDecisionStoppedMidwayKeepsToOneState(t *testing.T) {
	name := strings.Repeat("a", 1<<20)
	eng := decide.New()
	whileReading(eng, decide.Identity{User: name}, 150, func(round int) {
		eng.RemoveUser(name)
		require.NoError(t, eng.Load("policy.lot", policy(fmt.Sprintf(`Grant 1 Publish long/topic IF USER HAS T%d THEN ALLOW`, round))))
		eng.SetUser(name, decide.User{Tags: []string{"T" + strconv.Itoa(round-1)}})
		runtime.ReadMemStats(new(runtime.MemStats))
	}, func(c *decide.Client) bool { return assert.False(t, c.Publish("long/topic").Allowed()) })
}

func TestConcurrentWritersLoseNoUpdate(t *testing.T) {
	const writers, each = 4, 60
	eng := decide.New()
	var running sync.WaitGroup
	for w := range writers {
		running.Add(1)
		go func() {
			defer running.Done()
			for i := range each {
				name := fmt.Sprintf("w%d-%d", w, i)
				assert.NoError(t, eng.Put("put.lot", policy(
					name+` 2 Publish `+name+` IF USER HAS `+name+` THEN ALLOW`, `Not`+name+` 1 Publish # DENY`)))
				eng.SetUser(name, decide.User{Tags: []string{name}})
				assert.NoError(t, eng.Remove("Not"+name))
			}
		}()
	}
	running.Wait()

	assert.Equal(t, writers*each, eng.Stats().Rules)
	for i := range writers * each {
		name := fmt.Sprintf("w%d-%d", i/each, i%each)
		assert.Equal(t, allowedBy(name), answerOf(eng.Client(decide.Identity{User: name}).Publish(name)))
	}
}
