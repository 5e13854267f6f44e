//go:build !unix

package aclserver

// keepFromOthers leaves a new socket the permissions of its directory.
func keepFromOthers() (restore func()) { return func() {} }
