package plugin

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"unicode"
)

// A conf is what Mosquitto's configuration says of who answers first, which Mosquitto
// does not tell a plugin.
type conf struct {
	plugins               []*loaded // in the order that Mosquitto loads them
	perListener           bool
	aclFile, passwordFile string // the place of such a line, or ""
}

// loaded is a line that loads a plugin, and the options after it.
type loaded struct {
	place, keyword, path string
	options              map[string]string
}

// confPath returns the file that Mosquitto was started with.
func confPath(args []string) (path string) {
	for i := 1; i < len(args); i++ {
		if args[i-1] == "-c" || args[i-1] == "--config-file" {
			path = args[i]
		}
	}
	return path
}

// read takes the file to be well formed, since Mosquitto has accepted it.
func (c *conf) read(path string, nested bool) error {
	text, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	for i, line := range strings.Split(string(text), "\n") {
		place := fmt.Sprintf("%s:%d", path, i+1)
		switch keyword, value := firstWord(line); keyword {
		case "per_listener_settings":
			value, _ = firstWord(value)
			c.perListener = value == "true" || value == "1"
		case "acl_file":
			c.aclFile = place
		case "password_file":
			c.passwordFile = place
		case "plugin_load":
			_, value = firstWord(value) // the name
			fallthrough
		case "plugin", "auth_plugin", "global_plugin":
			c.plugins = append(c.plugins, &loaded{place, keyword, value, map[string]string{}})
		case "include_dir":
			if !nested {
				err = c.readDir(value)
			}
		default:
			for _, prefix := range []string{"plugin_opt_", "auth_opt_"} {
				if key, ok := strings.CutPrefix(keyword, prefix); ok && len(c.plugins) > 0 {
					c.plugins[len(c.plugins)-1].options[key] = value
				}
			}
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func firstWord(line string) (word, rest string) {
	word, rest, _ = strings.Cut(strings.TrimSpace(line), " ")
	return word, strings.TrimSpace(rest)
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

// global reports whether a plugin serves every listener.
func (c *conf) global(p *loaded) bool {
	return p.keyword == "global_plugin" || p.keyword != "plugin_load" && !c.perListener
}

// is reports whether p is one of the plugins that come with Mosquitto.
func (p *loaded) is(name string) bool {
	return strings.Contains(strings.ReplaceAll(filepath.Base(p.path), "-", "_"), name)
}
