package atomicfile

import (
	"encoding/binary"
	"errors"
	"os"
	"slices"
	"strings"

	"golang.org/x/sys/unix"
)

const (
	aclAttribute   = "system.posix_acl_access"
	attributeBytes = 64 << 10 // the most that a value, or the list of names, can have
)

// keepAttributes gives f the POSIX ACL of the file at path, or none if that has none. Its
// security label and its users' attributes are kept as far as this process may.
func keepAttributes(f *os.File, path string, sameGroup bool) (hasACL bool, err error) {
	fd, buffer := int(f.Fd()), make([]byte, attributeBytes)
	if n, err := unix.Listxattr(path, buffer); err == nil {
		for _, name := range strings.Split(string(buffer[:n]), "\x00") {
			if !strings.HasPrefix(name, "user.") && name != "security.selinux" && name != "security.SMACK64" {
				continue // Others, such as a signature, may be about the old content.
			}
			if n, err := unix.Getxattr(path, name, buffer); err == nil {
				_ = unix.Fsetxattr(fd, name, buffer[:n], 0)
			}
		}
	}
	n, err := unix.Getxattr(path, aclAttribute, buffer)
	if isAbsent(err) {
		// The new file has inherited its directory's default ACL, which a mode would awaken.
		if err = unix.Fremovexattr(fd, aclAttribute); isAbsent(err) {
			err = nil
		}
		return false, err
	} else if err != nil {
		return false, err
	}
	if !sameGroup {
		narrow(buffer[:n])
	}
	return true, unix.Fsetxattr(fd, aclAttribute, buffer[:n], 0)
}

func isAbsent(err error) bool { return errors.Is(err, unix.ENODATA) || errors.Is(err, unix.ENOTSUP) }

// narrow fits an ACL to a file of another group. The new group's members were in any
// group, or among the others; the old group's members may now be among the others.
func narrow(acl []byte) {
	// After a header, each entry is a 16-bit tag, 16 bits of rights and a 32-bit id.
	const (
		headerBytes, entryBytes, rights    = 4, 8, 2
		ownGroup, namedGroup, mask, others = 0x04, 0x08, 0x10, 0x20
	)
	least := func(tags ...uint16) byte {
		all := byte(0o7)
		for entry := range slices.Chunk(acl[headerBytes:], entryBytes) {
			if slices.Contains(tags, binary.LittleEndian.Uint16(entry)) {
				all &= entry[rights]
			}
		}
		return all
	}
	forGroup, forOthers := least(ownGroup, namedGroup, others), least(ownGroup, mask, others)
	for entry := range slices.Chunk(acl[headerBytes:], entryBytes) {
		switch binary.LittleEndian.Uint16(entry) {
		case ownGroup:
			entry[rights] = forGroup
		case others:
			entry[rights] = forOthers
		}
	}
}
