// Package lastword lets the project's own code refuse a change to an engine once nothing else
// can fail, and before it is in force. Other changes wait meanwhile, so that code must make none.
//
// Package decide embeds these types under private names, which keeps them out of its API.
package lastword

import (
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/files/usersfile"
)

// A Load is a whole policy that an engine is about to hold. One without Policies only edits
// what the engine has.
type Load struct {
	Policies     []*dsl.Source
	Users        map[string]usersfile.User // those that come with it, or nil
	OppositeElse bool

	// These are made on top.
	Edits     []Edit
	UserEdits map[string]*usersfile.User // nil for a user who is removed
}

// An Edit puts the rules of a source, or else removes one.
type Edit struct {
	Put    *dsl.Source
	Remove string
}

// A Vet refuses a load with an error. Otherwise the load is sure to follow, and then a call of
// done. So a Vet can change its own state in step with the engine.
type Vet func(Load) (done func(), err error)

// Engine is part of a decide.Engine.
type Engine struct{ vet Vet }

func (e *Engine) engine() *Engine { return e }

// SetVet has vet see each batch of an engine that is not in use yet.
func SetVet(of interface{ engine() *Engine }, vet Vet) { of.engine().vet = vet }

// Batch is part of a decide.Batch.
type Batch struct{ save func() error }

func (b *Batch) batch() *Batch { return b }

// SetSave has save called before a batch is in force, and before any Vet. An error refuses the batch.
func SetSave(of interface{ batch() *Batch }, save func() error) { of.batch().save = save }

// Commit calls commit, unless the batch's save or the engine's Vet refuses.
func Commit(e *Engine, b *Batch, load Load, commit func()) error {
	if b.save != nil {
		if err := b.save(); err != nil {
			return err
		}
	}
	if e.vet != nil {
		done, err := e.vet(load)
		if err != nil {
			return err
		}
		defer done()
	}
	commit()
	return nil
}
