// Package users is for programs that manage a directory of users apart from an engine, such as
// a provisioning service.
package users

import (
	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/internal/files/usersfile"
	"github.com/topicacl/topicacl/internal/labels"
)

// Parse returns the entries of a users file by name. It reads what [decide.Engine.LoadUsers] does.
func Parse(file decide.File) (map[string]decide.User, error) {
	parsed, err := usersfile.Parse(file.Name, file.Data)
	if err != nil {
		return nil, err
	}
	users := make(map[string]decide.User, len(parsed))
	for name, u := range parsed {
		users[name] = decide.User(u)
	}
	return users, nil
}

// Check returns an error if a denial of the policy would never apply, because a user has its
// tag, group or attribute only in another letter case. A nil map stands for no directory at all,
// and then any denial that needs one of those is an error.
func Check(policy []decide.File, users map[string]decide.User) error {
	if users == nil {
		missing, err := labels.Check(policy, nil)
		if err != nil {
			return err
		}
		return missing.Unless(nil)
	}
	entries := make(map[string]usersfile.User, len(users))
	for name, u := range users {
		entries[name] = usersfile.User(u)
	}
	return labels.CheckEntries(policy, entries)
}
