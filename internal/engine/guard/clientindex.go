package guard

import (
	"github.com/topicacl/topicacl/internal/engine/arena"
	"github.com/topicacl/topicacl/internal/engine/radix"
	"github.com/topicacl/topicacl/internal/engine/rank"
)

// A ClientIndex finds, among rules of any pattern, those that name a client. It is a name table's
// index, but each entry leads to the whole list of its rule's pattern. The zero value
// stands for none.
type ClientIndex arena.Ref

// ClientIndex appends a client index of programs that can all give v, with the list of each. It has
// those that give v only to a client with certain names. The others are passed to leave,
// and if that ever returns false no client index is made.
func (w *Writer) ClientIndex(programs []Program, lists []arena.Ref, v rank.Verdict, leave func(i int) bool) ClientIndex {
	named := make([]radix.Item, 0, len(programs))
	var spaces uint16
	chooser := newChooser(w.text, programs)
	for i, p := range programs {
		chooser.next(p.Steps)
		filed := chooser.choose(Gives(v), func(op Op, k key) {
			named, spaces = append(named, radix.Item{Key: uint64(k)<<32 | uint64(p.Ranks[v]), Index: uint32(jumpTo(lists[i]))}), spaces|1<<op
		})
		if !filed && !leave(i) {
			return 0
		}
	}
	return ClientIndex(arena.Add(w.mem, w.byName(named, spaces)))
}

// Count returns a bound on the calls that [ClientIndex.Each] makes.
func (r ClientIndex) Count(e *Eval) (n int) {
	mem := e.Code.Mem
	e.find(arena.At[index](mem, arena.Ref(r)), func(list arena.Ref) { n += int(arena.At[listHead](mem, list).entries) })
	return n
}

// Each calls yield, while it returns true, with the list and the rank of each rule in r that
// may give e's client that rank, if it beats limit. Yield may lower that.
func (r ClientIndex) Each(e *Eval, limit *rank.Rank, yield func(arena.Ref, rank.Rank) bool) {
	mem, more := e.Code.Mem, true
	e.find(arena.At[index](mem, arena.Ref(r)), func(list arena.Ref) {
		entries := arena.Slice[entry](mem, list+arena.Size[listHead](), int(arena.At[listHead](mem, list).entries))
		for i := 0; more && i < len(entries) && entries[i].rank < *limit; i++ {
			more = yield(entries[i].program.ref(), entries[i].rank)
		}
	})
}
