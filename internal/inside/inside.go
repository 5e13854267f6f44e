// Package inside lets the project's tools at what an engine holds.
//
// Package decide embeds [Engine] under a private name, which keeps this out of its API.
package inside

import (
	"github.com/topicacl/topicacl/internal/compile"
	"github.com/topicacl/topicacl/internal/files/usersfile"
)

// Access is what the tools may do with an engine.
type Access interface {
	// Contents returns the policy and the users as they were at one moment. The users are nil if
	// there is no directory. It fails if no policy has been loaded.
	Contents() (*compile.Snapshot, map[string]usersfile.User, error)
	// Adopt gives a compiled policy to an engine that is not in use yet.
	Adopt(*compile.Snapshot)
}

// Engine is part of a decide.Engine.
type Engine struct{ access Access }

func (e *Engine) inside() *Engine { return e }

// Open is for package decide to call.
func Open(e *Engine, access Access) { e.access = access }

// Of returns the access to a decide.Engine.
func Of(e interface{ inside() *Engine }) Access { return e.inside().access }
