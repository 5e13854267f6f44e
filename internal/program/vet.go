package program

import "github.com/topicacl/topicacl/decide"

// A Load is all that an engine is about to hold.
type Load struct {
	Policies    []decide.File
	Users       *decide.File // or nil
	MissingElse decide.MissingElse
}

// A Vet has the last word on a load that has no errors, just before that is in force. It
// refuses it with an error. Otherwise the load is sure to follow, and then a call of done.
// So a Vet can change its own state in step with the engine.
type Vet func(Load) (done func(), err error)

// Apply is eng.Apply for a batch that makes this load. The Vet may be nil.
func (v Vet) Apply(eng *decide.Engine, b *decide.Batch, load Load) error {
	if v == nil {
		return eng.Apply(b)
	}
	var done func()
	b.SetSave(func() (err error) {
		done, err = v(load)
		return err
	})
	if err := eng.Apply(b); err != nil {
		return err
	}
	done()
	return nil
}
