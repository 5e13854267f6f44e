//go:build unix

package aclserver

import "syscall"

// keepFromOthers gives a new socket the mode 0660 from its first moment, as a chmod could not.
// It holds for the whole process, which must make no other file meanwhile.
func keepFromOthers() (restore func()) {
	old := syscall.Umask(0o117)
	return func() { syscall.Umask(old) }
}
