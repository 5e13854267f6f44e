//go:build !linux

package main

import "net"

func wakeAt(net.Conn, int) {}
