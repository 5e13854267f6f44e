package decide

import (
	"sync/atomic"

	"github.com/puzpuzpuz/xsync/v3"

	"github.com/topicacl/topicacl/internal/engine/guard"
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
	st := *e.state.Load()
	if st.users == nil {
		st.users = newDirectory(nil)
		e.state.Store(&st)
	}
	old, had := st.users.records.LoadAndStore(name, st.users.newRecord(u))
	if !had {
		old = st.users.absent.Swap(st.users.newRecord(User{}))
	}
	old.retired.Store(true)
}

// RemoveUser removes a user from the directory, if it is there. Its clients stay
// connected, with the tags, groups and attributes of their own identities.
func (e *Engine) RemoveUser(name string) {
	e.writing.Lock()
	defer e.writing.Unlock()
	if users := e.state.Load().users; users != nil {
		if old, had := users.records.LoadAndDelete(name); had {
			old.retired.Store(true)
		}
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
	// absent is the empty record that all other names share. It is replaced after a
	// name has been added.
	absent atomic.Pointer[record]
}

type record struct {
	directory uint64
	retired   atomic.Bool // it has been replaced or removed
	listing   guard.Listing
}

// holdsIn reports whether r, which may be nil, is what d says now.
func (r *record) holdsIn(d *directory) bool {
	return r != nil && r.directory == d.id && !r.retired.Load()
}

func newDirectory(users map[string]usersfile.User) *directory {
	d := &directory{id: directories.Add(1), records: xsync.NewMapOf[string, *record](xsync.WithPresize(len(users)))}
	d.absent.Store(d.newRecord(User{}))
	for name, u := range users {
		d.records.Store(name, d.newRecord(User(u)))
	}
	return d
}

func (d *directory) newRecord(u User) *record {
	r := &record{directory: d.id}
	r.listing.Init(u.Tags, u.Groups, u.Attributes)
	return r
}

// withUsers returns the engine's state and the client's listing in its directory, as
// both were at one moment. A policy with a user of another time could allow what no
// real pair of them ever did.
func (c *Client) withUsers() (*state, *guard.Listing) {
	for {
		// What held before the state was read, and still holds after, held with it.
		found := c.listing.Load()
		st := usualEngine.Confirm(c.engine).state.Load()
		if found.holdsIn(st.users) {
			return st, &found.listing
		}

		absent := st.users.absent.Load()
		found, listed := st.users.records.Load(c.subject.User())
		if !listed {
			found = absent
		}
		if c.engine.state.Load() == st {
			c.listing.Store(found)
			return st, &found.listing
		}
	}
}
