package aclserver

import (
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"strings"
	"syscall"
)

// resolve returns the address that --listen means. Unless mayBePublic, other hosts must not
// be able to reach it.
func resolve(address string, mayBePublic bool) (net.Addr, error) {
	if path, ok := strings.CutPrefix(address, "unix:"); ok {
		if path == "" || path[0] == '@' {
			return nil, errors.New(`want a file's path after "unix:"; an abstract socket has no permissions`)
		}
		return &net.UnixAddr{Net: "unix", Name: path}, nil
	}
	if address == "" || strings.Contains(address, "/") {
		return nil, errors.New("want HOST:PORT or unix:PATH")
	}
	tcp, err := net.ResolveTCPAddr("tcp", address)
	if err != nil {
		return nil, err
	}
	if !tcp.IP.IsLoopback() && !mayBePublic {
		return nil, fmt.Errorf("%s is not a loopback address, so give --token-file, --tls-client-ca or --allow-unauthenticated", address)
	}
	return tcp, nil
}

func listen(address net.Addr) (net.Listener, error) {
	if address.Network() != "unix" {
		return net.Listen("tcp", address.String())
	}
	if err := removeStale(address.String()); err != nil {
		return nil, err
	}
	defer keepFromOthers()()
	return net.Listen("unix", address.String())
}

// removeStale removes a socket that a killed server has left, and nothing else.
func removeStale(path string) error {
	switch info, err := os.Lstat(path); {
	case errors.Is(err, fs.ErrNotExist):
		return nil
	case err != nil:
		return err
	case info.Mode().Type() != fs.ModeSocket:
		return fmt.Errorf("%s exists, and is not a socket", path)
	}
	probe, err := net.Dial("unix", path)
	if err == nil {
		return errors.Join(fmt.Errorf("%s is in use by another server", path), probe.Close())
	} else if !errors.Is(err, syscall.ECONNREFUSED) {
		return err
	}
	return os.Remove(path)
}
