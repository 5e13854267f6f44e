package aclserver

import (
	"net"
	"syscall"
)

// acknowledge has the system acknowledge what has come now, and not with the reply.
func acknowledge(raw net.Conn) {
	if tcp, ok := raw.(*net.TCPConn); ok {
		if socket, err := tcp.SyscallConn(); err == nil {
			_ = socket.Control(func(fd uintptr) { _ = syscall.SetsockoptInt(int(fd), syscall.IPPROTO_TCP, syscall.TCP_QUICKACK, 1) })
		}
	}
}
