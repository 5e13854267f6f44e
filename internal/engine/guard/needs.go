package guard

// Needs is a filter of user names, tags and groups, of which a client must have one to get
// any verdict of some programs.
type Needs [4]uint64

// Needs returns the needs of programs, or nil if they may give a verdict without such a name.
func (w *Writer) Needs(programs []Program) *Needs {
	var n Needs
	for _, p := range programs {
		if len(p.Steps) == 0 {
			return nil
		}
		for i := Next(0); i != Abstain; i = p.Steps[i].OrElse {
			if i < 0 || p.Steps[i].Op > InGroup || p.Steps[i].Op == IsClient {
				return nil
			}
			k := keyOf(p.Steps[i].Op, p.Steps[i].Text(w.text))
			n[k.word()] |= k.bit()
		}
	}
	return &n
}

// Lacks reports whether the client surely has none of the names.
func (e *Eval) Lacks(n *Needs) bool {
	met := func(f *[4]uint64) uint64 { return n[0]&f[0] | n[1]&f[1] | n[2]&f[2] | n[3]&f[3] }
	some := met(&e.Subject.traits.filter) | n[e.Subject.userKey.word()]&e.Subject.userKey.bit()
	if e.Listed != nil {
		some |= met(&e.Listed.traits.filter)
	}
	return some == 0
}
