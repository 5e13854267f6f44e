package dsl_test

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/dsl"
)

// Printing the rules gives the same text, so nothing of their bodies is lost. Package
// decide checks what they mean.
func TestFilesOfTheLastRelease(t *testing.T) {
	for name, want := range map[string][]string{
		"policy.lot": {
			"Known 10 Connect",
			"Attribute 100 Publish devices/+/#",
			"Address 100 Subscribe inbox/+",
			"PublishRetained 0 Publish",
			"SubscribeFilter 50 Subscribe plant/+/recipes/#",
			"Starts 100 Subscribe plant/#",
			`Größe.v-2 2147483647 Publish café/a "b" \/+`,
			"Fields 200 Publish +",
			"Statistics 100 Subscribe $SYS/broker/#",
			"Commands 100 PublishSys",
			"AddRules 100 RuleManagementCreation",
			"Routes 100 RouteManagementRemove",
			"Added 7 Publish added/#",
		},
		"plant.lotnb": {"News 20 Subscribe news/#", "NoGuests 20 Publish news/é/#", "Shell 5 ShellCommand"},
	} {
		data, err := os.ReadFile("testdata/29d768e/" + name)
		require.NoError(t, err)
		file, err := dsl.Parse(name, data)
		require.NoError(t, err)
		var got []string
		for _, r := range file.Rules {
			got = append(got, strings.TrimSpace(fmt.Sprintln(r.Name, r.Priority, r.Scope, r.Topic)))
		}
		assert.Equal(t, want, got)

		// A broker saves a rule in the layout in which it was sent.
		tidy := strings.Replace(string(data), ` IF USER IS "bob" THEN ALLOW`, "\n    IF USER IS \"bob\" THEN\n        ALLOW", 1)
		formatted, err := dsl.Format(name, data)
		require.NoError(t, err)
		assert.Equal(t, tidy, string(formatted))
	}
}
