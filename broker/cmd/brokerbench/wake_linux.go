package main

import (
	"net"

	"golang.org/x/sys/unix"
)

// wakeAt asks that a reader of conn sleep until n bytes have come.
//
// On loopback the sender pays for waking the reader. Once for each message, that is a
// large and unsteady part of a broker's time, which remote subscribers would not cost it.
func wakeAt(conn net.Conn, n int) {
	// If this fails, the reader merely wakes more often.
	if raw, err := conn.(*net.TCPConn).SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) { _ = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_RCVLOWAT, n) })
	}
}
