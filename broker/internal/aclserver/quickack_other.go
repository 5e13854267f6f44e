//go:build !linux

package aclserver

import "net"

// acknowledge does nothing, for want of TCP_QUICKACK.
func acknowledge(net.Conn) {}
