package decide

// A File is a policy, a notebook or a users file, byte for byte.
type File struct {
	Name string // as errors and decisions show it; the ending .lotnb marks a notebook
	Data []byte
}
