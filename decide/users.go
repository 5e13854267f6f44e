package decide

import (
	"cmp"
	"maps"
	"slices"
	"sync/atomic"

	"github.com/puzpuzpuz/xsync/v3"

	"github.com/topicacl/topicacl/internal/engine/guard"
	"github.com/topicacl/topicacl/internal/engine/verdicts"
	"github.com/topicacl/topicacl/internal/files/usersfile"
)

// A User is an entry in the engine's directory. Each client with the user's name
// has these tags and groups beside those of its own [Identity]. It has these attributes
// too, each in place of any of its own with that key.
type User struct {
	Tags, Groups []string
	Attributes   map[string]string
}

// LoadUsers replaces the directory with the users in src, which is JSON of the form
//
//	{"users": {"ana": {"tags": ["Operator"], "groups": ["plant-1"], "attributes": {"site": "north"}}}}
//
// An unknown or repeated key is an error. Errors quote name as the file's name.
func (e *Engine) LoadUsers(name string, src []byte) error {
	var b Batch
	b.LoadUsers(name, src)
	return e.Apply(&b)
}

// LoadUsersFile is like [Engine.LoadUsers] for a file.
func (e *Engine) LoadUsersFile(path string) error {
	var b Batch
	b.loadUsers(usersfile.Read(path))
	return e.Apply(&b)
}

// SetUser adds or replaces one user in the directory, in constant time. It keeps
// neither u's slices nor its map.
func (e *Engine) SetUser(name string, u User) {
	e.writing.Lock()
	defer e.writing.Unlock()
	defer e.watchers.signal()
	st := *e.state.Load()
	if st.users == nil {
		st.users = newDirectory(nil)
		e.state.Store(&st)
	}
	st.users.set(name, u, e.nextChange())
}

// RemoveUser removes a user from the directory, if it is there. Its clients stay
// connected, with the tags, groups and attributes of their own identities.
func (e *Engine) RemoveUser(name string) {
	e.writing.Lock()
	defer e.writing.Unlock()
	defer e.watchers.signal()
	if users := e.state.Load().users; users != nil {
		users.remove(name, e.nextChange())
	}
}

// SetUser adds or replaces one user, at a cost that does not grow with the directory. What a users
// file would refuse is an error, such as a tag that ends with a space. It keeps neither u's slices
// nor its map.
//
// Of several calls for one name, to this or to [Batch.RemoveUser], the last counts. They come after
// [Batch.LoadUsers], whatever the order of the calls.
func (b *Batch) SetUser(name string, u User) {
	if b.ok(usersfile.Check(name, usersfile.User(u))) {
		b.editUser(name, &User{slices.Clone(u.Tags), slices.Clone(u.Groups), maps.Clone(u.Attributes)})
	}
}

// RemoveUser is like [Engine.RemoveUser].
func (b *Batch) RemoveUser(name string) { b.editUser(name, nil) }

func (b *Batch) editUser(name string, u *User) {
	if b.userEdits == nil {
		b.userEdits = userEdits{}
	}
	b.userEdits[name] = u
}

// userEdits has the new entry of each name, or nil for one that is removed.
type userEdits map[string]*User

// store puts next in force, and at the same moment the edits to its directory.
func (e *Engine) store(next *state, edits userEdits) {
	if len(edits) > 0 {
		// The directory changes one entry at a time. Meanwhile clients see it through all the edits.
		changed, meanwhile := e.nextChange(), *next
		meanwhile.users = next.users.through(edits, changed)
		e.state.Store(&meanwhile)
		for name, u := range edits {
			if u != nil {
				next.users.set(name, *u, changed)
			} else {
				next.users.remove(name, changed)
			}
		}
	}
	e.state.Store(next)
}

// directories numbers the directories. A record has that number and no pointer, so
// an idle client keeps no old directory alive.
var directories atomic.Uint64

// A directory maps user names to records. A client remembers what it found there,
// and checks on each decision that it is still so.
type directory struct {
	id      uint64
	records *xsync.MapOf[string, *record]
	// absent is the empty record that all other names share. It is replaced when a
	// name is added or removed.
	absent atomic.Pointer[record]
	// pending overrides records while a batch is written to them.
	pending map[string]*record
}

type record struct {
	directory uint64
	changed   verdicts.Version // or 0 if it came with its directory
	retired   atomic.Bool      // it has been replaced or removed
	listing   guard.Listing
}

// holdsIn reports whether r, which may be nil, is what d says now.
func (r *record) holdsIn(d *directory) bool {
	return r != nil && r.directory == d.id && !r.retired.Load()
}

func newDirectory(users map[string]usersfile.User) *directory {
	d := &directory{id: directories.Add(1), records: xsync.NewMapOf[string, *record](xsync.WithPresize(len(users)))}
	d.absent.Store(d.newRecord(User{}, 0))
	for name, u := range users {
		d.records.Store(name, d.newRecord(User(u), 0))
	}
	return d
}

func (d *directory) set(name string, u User, changed verdicts.Version) {
	old, had := d.records.LoadAndStore(name, d.newRecord(u, changed))
	if !had { // Nothing changes for those who are still absent.
		old = d.absent.Swap(d.newRecord(User{}, d.absent.Load().changed))
	}
	old.retired.Store(true)
}

func (d *directory) remove(name string, changed verdicts.Version) {
	if old, had := d.records.Load(name); had {
		// The user's clients must find an entry that is newer than all that they remember.
		absent := d.absent.Swap(d.newRecord(User{}, changed))
		d.records.Delete(name)
		absent.retired.Store(true)
		old.retired.Store(true)
	}
}

// through returns d as it will be after edits. That has a number of its own, so no client
// trusts what it found in d, nor later what it found there.
func (d *directory) through(edits userEdits, changed verdicts.Version) *directory {
	after := &directory{id: directories.Add(1), records: d.records, pending: make(map[string]*record, len(edits))}
	after.absent.Store(after.newRecord(User{}, d.absent.Load().changed))
	for name, u := range edits {
		after.pending[name] = after.newRecord(*cmp.Or(u, &User{}), changed)
	}
	return after
}

// find returns the record that a name has now.
func (d *directory) find(name string) *record {
	if r, edited := d.pending[name]; edited {
		return r
	}
	absent := d.absent.Load()
	if r, listed := d.records.Load(name); listed {
		return r
	}
	return absent
}

func (d *directory) newRecord(u User, changed verdicts.Version) *record {
	r := &record{directory: d.id, changed: changed}
	r.listing.Init(u.Tags, u.Groups, u.Attributes)
	return r
}

// A view is the engine's state and a client's entry in its directory, as both were at one moment.
// A policy with a user of another time could allow what no real pair of them ever did.
type view struct {
	*state
	entry *record // or nil if there is no directory
}

func (v view) listing() *guard.Listing {
	if v.entry == nil {
		return nil
	}
	return &v.entry.listing
}

// version is the number of the last change that concerned the client, so it names the view.
func (v view) version() verdicts.Version {
	if v.entry == nil {
		return v.changed
	}
	return max(v.changed, v.entry.changed)
}

// lastView returns the present view, unless the client must look itself up again.
func (c *Client) lastView() (v view, ok bool) {
	// What held before the state was read, and still holds after, held with it.
	v.entry = c.listing.Load()
	v.state = c.engine.state.Load()
	return v, v.users == nil || v.entry.holdsIn(v.users)
}

func (c *Client) newView() view {
	for {
		st := c.engine.state.Load()
		found := st.users.find(c.subject.User())
		if c.engine.state.Load() == st {
			c.listing.Store(found)
			return view{st, found}
		}
	}
}
