package gate

// Claims are what the broker itself knows of a client, as from a token that it has verified. They add
// to what the engine's users say, which wins where both have an attribute. Do not change them once
// they are in use.
type Claims struct {
	Tags, Groups []string
	Attributes   map[string]string
	// Holder tells apart clients that have one user name, for [Client.Take]. [Gate.Certify] sets it, and
	// with [Options.CertFields] a client without one is denied everything.
	Holder string

	fault string // of the certificate
}

// CheckClaims is for a broker with [Options.GivesClaims] and no users file, whose clients may lack some
// claims. It returns an error that names a rule if a denial in the policy file needs a claim that is neither
// given nor certified, and so would never apply. A claim's kind is "tag", "group" or "attribute". A nil given stands for none.
func (g *Gate) CheckClaims(given func(kind, name string) bool) error {
	if g.files == nil {
		return nil
	}
	return g.files.Missing().Unless(func(kind, name string) bool { return g.certifies(kind, name) || given != nil && given(kind, name) })
}
