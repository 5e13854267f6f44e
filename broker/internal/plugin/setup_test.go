package plugin

import (
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestVet(t *testing.T) {
	const (
		options = "plugin_opt_policy  my policy.lot \r\n"
		global  = "plugin /lib/topicacl.so\n" + options
		used    = "plugin_load acl /lib/topicacl.so\n" + options + "listener 1883\nplugin_use acl\n"
		sqlite  = "plugin /lib/mosquitto_persist_sqlite.so\n"
		another = "plugin /lib/topicacl.so\nauth_opt_policy other.lot\n"
	)
	for name, test := range map[string]struct {
		main             string
		included         map[string]string
		refusal, warning string
		wills            bool
	}{
		"plain":                  {main: "acl_file a\npassword_file p\n" + global},
		"per listener":           {main: "per_listener_settings true\nlistener 1\nacl_file a\n" + another + "listener 2\n" + global},
		"per listener, as 1":     {main: "per_listener_settings 1 \nlistener 1\n" + another + "listener 2\n" + global},
		"used":                   {main: "#acl_file a\n" + used},
		"used with acl_file":     {main: used + "  acl_file a\r\n", refusal: "main.conf:5: acl_file"},
		"included acl_file":      {main: used, included: map[string]string{"x.conf": "acl_file a"}, refusal: "x.conf:1: acl_file"},
		"not included":           {main: used, included: map[string]string{"x.conf.old": "acl_file a"}},
		"used with passwords":    {main: "password_file p\n" + used, warning: "password_file answers before"},
		"acl plugin first":       {main: "plugin /lib/mosquitto_acl_file.so\n" + global, refusal: "main.conf:1: this ACL"},
		"acl plugin second":      {main: global + "plugin /lib/mosquitto_acl_file.so\n"},
		"acl plugin global":      {main: used + "global_plugin /lib/mosquitto_acl_file.so\n", refusal: "main.conf:5: this ACL"},
		"acl plugin elsewhere":   {main: "plugin_load a /lib/mosquitto_acl_file.so\n" + used},
		"two policies":           {main: another + global, refusal: "never asked"},
		"one policy twice":       {main: global + global},
		"sqlite second":          {main: global + sqlite, wills: true},
		"sqlite first":           {main: sqlite + global, refusal: "would publish wills"},
		"sqlite and used":        {main: used + sqlite, refusal: "would publish wills"},
		"sqlite in a later file": {included: map[string]string{"a.conf": global, "B.conf": sqlite}, wills: true},
		"changed since":          {main: another, warning: "cannot check"},
		"unreadable":             {main: global + "include_dir absent\n", warning: "cannot check"},
	} {
		t.Run(name, func(t *testing.T) {
			main, dir := filepath.Join(t.TempDir(), "main.conf"), t.TempDir()
			require.NoError(t, os.WriteFile(main, []byte(test.main+"include_dir "+dir), 0o600))
			for name, text := range test.included {
				require.NoError(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
			}
			var log strings.Builder
			is := Instances{all: []*instance{{options: map[string]string{"policy": "my policy.lot "}}}}
			setup, err := is.Vet(1, []string{"mosquitto", "-v", "-c", main}, slog.New(slog.NewTextHandler(&log, nil)))
			if test.refusal != "" {
				require.ErrorContains(t, err, test.refusal)
				return
			}
			require.NoError(t, err)
			assert.Equal(t, test.wills, setup.StoresWills)
			assert.Contains(t, log.String(), test.warning)
			assert.Equal(t, test.warning == "", log.Len() == 0, log.String())
		})
	}
}
