package plugin

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"unicode"
)

// A conf is what Mosquitto's configuration says of who answers first and what it stores,
// which Mosquitto does not tell a plugin.
type conf struct {
	plugins   []*loaded // in the order that Mosquitto loads them
	global    security
	listeners []*listener       // the first is the default one
	values    map[string]string // the last of each keyword that is not read otherwise
}

// security is what guards all listeners, or one.
type security struct {
	plugins               []*loaded
	aclFile, passwordFile string // the place of such a line, or ""
}

type listener struct {
	security
	place        string // or "" for a default listener that no line mentions
	port         int
	certificates bool // give the user names

	requiresCertificate, hasCertfile, takesPSK bool
}

// loaded is a line that loads a plugin, and the options after it.
type loaded struct {
	place, name, path string
	options           map[string]string
}

// readConf reads the configuration of the Mosquitto that has these arguments.
func readConf(args []string) (*conf, error) {
	path := ""
	for i := 1; i < len(args); i++ {
		if args[i-1] == "-c" || args[i-1] == "--config-file" {
			path = args[i]
		}
	}
	c := &conf{listeners: []*listener{{port: 1883}}, values: map[string]string{}}
	return c, c.read(path, false)
}

// read takes the file to be well formed, since Mosquitto has accepted it.
func (c *conf) read(path string, nested bool) error {
	text, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	for i, line := range strings.Split(string(text), "\n") {
		if keyword, value := firstWord(line); keyword != "include_dir" {
			c.add(fmt.Sprintf("%s:%d", path, i+1), keyword, value)
		} else if !nested {
			if err := c.readDir(value); err != nil {
				return err
			}
		}
	}
	return nil
}

func (c *conf) add(place, keyword, value string) {
	word, rest := firstWord(value)
	current, scope := c.listeners[len(c.listeners)-1], &c.global
	if isTrue(c.values["per_listener_settings"]) {
		scope = &current.security
	}
	switch keyword {
	case "listener":
		port, _ := strconv.Atoi(word)
		c.listeners = append(c.listeners, &listener{place: place, port: port})
	case "port":
		c.listeners[0].place = place
		c.listeners[0].port, _ = strconv.Atoi(word)
	case "use_identity_as_username", "use_subject_as_username":
		current.certificates = current.certificates || isTrue(value)
	case "require_certificate":
		current.requiresCertificate = isTrue(value)
	case "certfile":
		current.hasCertfile = true
	case "psk_hint":
		current.takesPSK = true
	case "acl_file":
		scope.aclFile = place
	case "password_file":
		scope.passwordFile = place
	case "global_plugin":
		c.global.plugins = append(c.global.plugins, c.load(place, "", value))
	case "plugin", "auth_plugin":
		scope.plugins = append(scope.plugins, c.load(place, "", value))
	case "plugin_load":
		c.load(place, word, rest)
	case "plugin_use":
		if i := slices.IndexFunc(c.plugins, func(p *loaded) bool { return p.name == value }); i >= 0 {
			current.plugins = append(current.plugins, c.plugins[i])
			// They answer in the order in which they were loaded.
			slices.SortFunc(current.plugins, func(a, b *loaded) int { return slices.Index(c.plugins, a) - slices.Index(c.plugins, b) })
		}
	default:
		c.values[keyword] = value
		for _, prefix := range []string{"plugin_opt_", "auth_opt_"} {
			if key, ok := strings.CutPrefix(keyword, prefix); ok && len(c.plugins) > 0 {
				c.plugins[len(c.plugins)-1].options[key] = value
			}
		}
	}
}

func (c *conf) load(place, name, path string) *loaded {
	p := &loaded{place, name, path, map[string]string{}}
	c.plugins = append(c.plugins, p)
	return p
}

func firstWord(line string) (word, rest string) {
	word, rest, _ = strings.Cut(strings.TrimSpace(line), " ")
	return word, strings.TrimSpace(rest)
}

func isTrue(value string) bool {
	value, _ = firstWord(value)
	return value == "true" || value == "1"
}

func (c *conf) readDir(dir string) error {
	files, err := os.ReadDir(dir)
	if err != nil {
		return err
	}
	slices.SortFunc(files, func(a, b os.DirEntry) int { // Mosquitto's order: A, a, B, b
		return slices.CompareFunc([]rune(a.Name()), []rune(b.Name()), func(a, b rune) int {
			return cmp.Or(cmp.Compare(unicode.ToUpper(a), unicode.ToUpper(b)), cmp.Compare(a, b))
		})
	})
	for _, file := range files {
		if name := file.Name(); strings.HasSuffix(name, ".conf") && name != ".conf" {
			if err := c.read(filepath.Join(dir, name), true); err != nil {
				return err
			}
		}
	}
	return nil
}

// database returns the file in which Mosquitto keeps sessions and messages, or "".
func (c *conf) database() string {
	if !isTrue(cmp.Or(c.values["persistence"], c.values["retained_persistence"])) {
		return ""
	}
	dir := cmp.Or(os.Getenv("MOSQUITTO_PERSISTENCE_LOCATION"), c.values["persistence_location"])
	return filepath.Join(dir, cmp.Or(c.values["persistence_file"], "mosquitto.db"))
}

// is reports whether p is one of the plugins that come with Mosquitto.
func (p *loaded) is(name string) bool {
	return strings.Contains(strings.ReplaceAll(filepath.Base(p.path), "-", "_"), name)
}
