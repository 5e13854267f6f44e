// Package launch has what the tests and the benchmark need to start a broker.
package launch

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

// Mosquitto returns the path of the Mosquitto broker, or says how to get it. The
// variable TOPICACL_MOSQUITTO names one other than the machine's own.
func Mosquitto() (string, error) {
	if path := os.Getenv("TOPICACL_MOSQUITTO"); path != "" {
		return exec.LookPath(path)
	}
	for _, name := range []string{"mosquitto", "/usr/sbin/mosquitto", "/usr/local/sbin/mosquitto"} {
		if path, err := exec.LookPath(name); err == nil {
			return path, nil
		}
	}
	return "", Missing("mosquitto")
}

// Bundled returns the path of a plugin that comes with the Mosquitto at this path,
// whether that is installed or still where it was built.
func Bundled(mosquitto, name string) (string, error) {
	for _, dir := range []string{"../lib", "../lib64", "../lib/*", "../plugins/*"} {
		if found, _ := filepath.Glob(filepath.Join(filepath.Dir(mosquitto), dir, "mosquitto_"+name+".so")); len(found) > 0 {
			return found[0], nil
		}
	}
	return "", Missing("Mosquitto's plugin " + name)
}

// Missing returns the error for a part of Mosquitto that is not installed.
func Missing(what string) error {
	return fmt.Errorf("%s is %w; on Debian or Ubuntu: apt-get install gcc make mosquitto mosquitto-clients mosquitto-dev libmosquitto-dev",
		what, ErrMissing)
}

// ErrMissing is the cause of the errors that [Missing] returns.
var ErrMissing = errors.New("not installed")

// BuildPlugin builds the plugin in dir and returns its path. The working directory
// must be within this module. The variable TOPICACL_PLUGIN names one to use instead.
func BuildPlugin(dir string) (string, error) {
	if path := os.Getenv("TOPICACL_PLUGIN"); path != "" {
		return path, nil
	}
	probe := exec.Command("cc", "-E", "-")
	probe.Stdin = strings.NewReader("#include <mosquitto.h>\n#include <mosquitto_broker.h>\n")
	if _, err := exec.LookPath("make"); err != nil || probe.Run() != nil {
		return "", Missing("make, a C compiler or Mosquitto's headers")
	}
	module, err := exec.Command("go", "list", "-m", "-f", "{{.Dir}}", "github.com/topicacl/topicacl/broker").Output()
	if err != nil {
		return "", fmt.Errorf("find the broker module, to build the plugin: %w", err)
	}
	path := filepath.Join(dir, "topicacl.so")
	out, err := exec.Command("make", "-C", strings.TrimSpace(string(module)), "mosquitto-plugin", "PLUGIN="+path).CombinedOutput()
	if err != nil {
		return "", fmt.Errorf("build the plugin: %w\n%s", err, out)
	}
	return path, nil
}

// FreeAddress returns a loopback address that no one was listening on a moment ago. Its port
// is below those that systems give to outgoing connections, one of which might else take it.
func FreeAddress() (address string, err error) {
	for range 100 {
		var listener net.Listener
		if listener, err = net.Listen("tcp", fmt.Sprint("127.0.0.1:", 10_000+rand.IntN(22_000))); err == nil {
			return listener.Addr().String(), listener.Close()
		}
	}
	return "", err
}

// Listener returns the line of Mosquitto's configuration for an address.
func Listener(address string) string {
	host, port, _ := net.SplitHostPort(address)
	return "listener " + port + " " + host
}
