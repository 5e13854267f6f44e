package decide

import (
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
	old, had := st.users.records.LoadAndStore(name, st.users.newRecord(u, e.nextChange()))
	if !had { // Nothing changes for those who are still absent.
		old = st.users.absent.Swap(st.users.newRecord(User{}, st.users.absent.Load().changed))
	}
	old.retired.Store(true)
}

// RemoveUser removes a user from the directory, if it is there. Its clients stay
// connected, with the tags, groups and attributes of their own identities.
func (e *Engine) RemoveUser(name string) {
	e.writing.Lock()
	defer e.writing.Unlock()
	defer e.watchers.signal()
	users := e.state.Load().users
	if users == nil {
		return
	}
	if old, had := users.records.Load(name); had {
		// The user's clients must find an entry that is newer than all that they remember.
		absent := users.absent.Swap(users.newRecord(User{}, e.nextChange()))
		users.records.Delete(name)
		absent.retired.Store(true)
		old.retired.Store(true)
	}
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
		absent := st.users.absent.Load()
		found, listed := st.users.records.Load(c.subject.User())
		if !listed {
			found = absent
		}
		if c.engine.state.Load() == st {
			c.listing.Store(found)
			return view{st, found}
		}
	}
}
