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

func TestStartingSetup(t *testing.T) {
	const (
		options   = "plugin_opt_policy  my policy.lot \r\n"
		global    = "password_file p\nplugin /lib/topicacl.so\n" + options
		load      = "plugin_load acl /lib/topicacl.so\n" + options
		passwords = "plugin_load pw /lib/mosquitto_password_file.so\n"
		used      = load + passwords + "listener 1883\nplugin_use pw\nplugin_use acl\n"
		sqlite    = "plugin /lib/mosquitto_persist_sqlite.so\n"
		another   = "plugin /lib/topicacl.so\nauth_opt_policy other.lot\n"
		dynamic   = "plugin /lib/mosquitto_dynamic_security.so\n"
		each      = "per_listener_settings true\n"
		bare      = "plugin /lib/topicacl.so\n" + options
		first     = ": this plugin would answer before topicacl"
		aclFile   = ": an ACL file and topicacl cannot both decide"
	)
	for name, test := range map[string]struct {
		main               string
		included           map[string]string
		refusal, warning   string
		wills, noPasswords bool
	}{
		"plain":                  {main: global + dynamic},
		"acl_file":               {main: "acl_file a\n" + global, refusal: "main.conf:1" + aclFile},
		"per listener":           {main: each + "listener 1\nacl_file a\n" + dynamic + another + "listener 2\n" + global},
		"per listener, as 1":     {main: "per_listener_settings 1 \nlistener 1\n" + another + "listener 2\n" + global},
		"listener's acl_file":    {main: each + "listener 1\n" + global + "acl_file a\nlistener 2\n", refusal: "main.conf:6" + aclFile},
		"default listener":       {main: each + global + "acl_file a\nlistener 2\n", refusal: "main.conf:5" + aclFile},
		"used":                   {main: "#acl_file a\n" + used},
		"used with acl_file":     {main: used + "  acl_file a\r\n", refusal: "main.conf:7" + aclFile},
		"included acl_file":      {main: used, included: map[string]string{"x.conf": "acl_file a"}, refusal: "x.conf:1" + aclFile},
		"not included":           {main: used, included: map[string]string{"x.conf.old": "acl_file a"}},
		"used with passwords":    {main: "password_file p\n" + used, refusal: "main.conf:1: password_file would admit"},
		"loaded in wrong order":  {main: passwords + load + "listener 1\nplugin_use acl\nplugin_use pw\n", refusal: "main.conf:1" + first},
		"dynamic security first": {main: dynamic + global, refusal: "main.conf:1" + first},
		"first on a listener":    {main: each + "listener 1\n" + global + "listener 2\n" + dynamic + global, refusal: "main.conf:7" + first},
		"global and second":      {main: used + "global_plugin /lib/unknown.so\n", refusal: "main.conf:7" + first},
		"acl plugin first":       {main: "plugin /lib/mosquitto_acl_file.so\n" + global, refusal: "main.conf:1" + aclFile},
		"acl plugin second":      {main: global + "plugin /lib/mosquitto_acl_file.so\n", refusal: "main.conf:4" + aclFile},
		"acl plugin elsewhere":   {main: "plugin_load a /lib/mosquitto_acl_file.so\nlistener 2\nplugin_use a\n" + used},
		"two policies":           {main: another + global, refusal: "never asked"},
		"one policy twice":       {main: global + global},
		"sqlite second":          {main: global + sqlite, wills: true},
		"sqlite first":           {main: sqlite + global, refusal: first},
		"sqlite and used":        {main: used + sqlite, refusal: first},
		"sqlite in a later file": {included: map[string]string{"a.conf": global, "B.conf": sqlite}, wills: true},
		"changed since":          {main: another, refusal: "does not have this plugin's options"},
		"unreadable":             {main: global + "include_dir absent\n", refusal: "let the broker's own user read"},
		"no passwords":           {main: "listener 1\n" + bare, warning: "will be refused", noPasswords: true},
		"passwords on one":       {main: each + "listener 1\n" + global + "listener 2\n" + bare, warning: "port=2"},
		"certificates":           {main: "listener 1\nuse_identity_as_username true\n" + bare},
	} {
		t.Run(name, func(t *testing.T) {
			main, dir := filepath.Join(t.TempDir(), "main.conf"), t.TempDir()
			require.NoError(t, os.WriteFile(main, []byte(test.main+"include_dir "+dir), 0o600))
			for name, text := range test.included {
				require.NoError(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
			}
			var log strings.Builder
			setup, err := startingSetup([]string{"mosquitto", "-v", "-c", main},
				map[string]string{"policy": "my policy.lot "}, false, slog.New(slog.NewTextHandler(&log, nil)))
			if test.refusal != "" {
				require.ErrorContains(t, err, test.refusal)
				return
			}
			require.NoError(t, err)
			assert.Equal(t, test.wills, setup.StoresWills)
			assert.Equal(t, test.noPasswords, setup.NoPasswords)
			assert.Contains(t, log.String(), test.warning)
			assert.Equal(t, test.warning == "", log.Len() == 0, log.String())
		})
	}
}
