package decide

import (
	"errors"
	"fmt"

	"github.com/topicacl/topicacl/internal/compile"
	"github.com/topicacl/topicacl/internal/files/usersfile"
	"github.com/topicacl/topicacl/internal/inside"
	"github.com/topicacl/topicacl/internal/limit"
)

// Export returns the policy and the users, as they were at one moment. An engine from [New] with
// no options that loads them gives the same answers: an ELSE that [Opposite] implied is written out.
// The rules come by name and without comments.
//
// It fails before a policy is loaded, and if a file cannot hold what the engine does, as
// [Engine.SetUser] makes possible. Decisions go on meanwhile; changes wait while users are copied.
func (e *Engine) Export() (policy, users File, err error) {
	rules, listed, err := access{e}.Contents()
	if err != nil {
		return File{}, File{}, err
	}
	if policy = (File{"policy.lot", rules.Text()}); len(policy.Data) > limit.SourceBytes {
		return File{}, File{}, fmt.Errorf("the policy is larger than the limit of %d MiB for a file", limit.SourceBytes>>20)
	}
	data, err := usersfile.Format(listed)
	if err != nil {
		return File{}, File{}, err
	}
	return policy, File{"users.json", data}, nil
}

// Rule returns the text of the rule of this name, as [Engine.Export] writes it.
func (e *Engine) Rule(name string) (text string, ok bool) {
	if r := e.state.Load().policy.Tree(name); r != nil {
		return r.String(), true
	}
	return "", false
}

// User returns a copy of a user's entry in the directory, with its tags and groups in order.
func (e *Engine) User(name string) (u User, ok bool) {
	e.writing.Lock() // No batch is half written.
	defer e.writing.Unlock()
	if users := e.state.Load().users; users != nil {
		if r, listed := users.records.Load(name); listed {
			return r.user(), true
		}
	}
	return User{}, false
}

func (r *record) user() (u User) {
	u.Tags, u.Groups, u.Attributes = r.listing.Contents()
	return u
}

type engineInside = inside.Engine

// access is the engine's [inside.Access].
type access struct{ *Engine }

func (e access) Contents() (*compile.Snapshot, map[string]usersfile.User, error) {
	e.writing.Lock()
	defer e.writing.Unlock()
	st := e.state.Load()
	if !st.open && st.policy.Len() == 0 { // An empty policy would admit everyone.
		return nil, nil, errors.New("the engine has no policy yet")
	}
	if st.users == nil {
		return st.policy, nil, nil
	}
	users := make(map[string]usersfile.User, st.users.records.Size())
	for name, r := range st.users.records.Range {
		users[name] = usersfile.User(r.user())
	}
	return st.policy, users, nil
}

func (e access) Adopt(policy *compile.Snapshot) {
	e.state.Store(&state{policy: policy, open: policy.Index().Connects == 0, changed: e.nextChange()})
}
