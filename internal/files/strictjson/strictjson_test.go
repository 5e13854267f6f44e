package strictjson_test

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/internal/files/strictjson"
)

func TestRepeatedKeyInObjectOfAnySize(t *testing.T) {
	var members string
	for n := range 20 {
		members += fmt.Sprintf(`"k%d":0,`, n)
		for repeated := range n + 2 {
			r := strictjson.NewReader(fmt.Sprintf(`{%s"k%d":0}`, members, repeated))
			r.Skip()
			assert.Equal(t, repeated <= n, r.Close() != nil, "key %d of %d", repeated, n)
		}
	}
}

// FuzzReader checks that the reader is encoding/json, but stricter.
func FuzzReader(f *testing.F) {
	for _, seed := range []string{
		`{"a": [1, -2.5e+3, true, false, null, {}, []], "b": "c"}`, `"\"\\\/\b\f\n\r\t\u00e9\ud834\udd1e"`,
		`"\ud800"`, `"\u12"`, `"\`, "\"\t\"", `[1,]`, `[01]`, `[1 2]`, `{"a" 1}`, `{"a":1,"a":2}`, `nul`, ``,
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		r := strictjson.NewReader(text)
		r.Skip()
		if fault := r.Close(); fault == nil {
			require.True(t, json.Valid([]byte(text)))
		} else if json.Valid([]byte(text)) {
			require.Regexp(t, "repeated|nested|surrogate|not UTF-8", fault.Msg)
		}

		r = strictjson.NewReader(text)
		if got := r.Text(); r.Close() == nil {
			var want string
			require.NoError(t, json.NewDecoder(strings.NewReader(text)).Decode(&want))
			assert.Equal(t, want, got)
		}
	})
}
