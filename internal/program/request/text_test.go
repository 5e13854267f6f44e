package request_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/topicacl/topicacl/internal/program/request"
)

func TestAll(t *testing.T) {
	const line, pretty = `{"op":"receive"}` + "\n", "{\n  \"op\": \"publish\",\n  \"attributes\":\n{\n  }\n}\n"
	for text, want := range map[string][]string{
		pretty: {"publish"},
		"\ufeff\n" + strings.ReplaceAll(pretty, "\n", "\r\n"): {"publish"},
		"{\"op\":\"publish\",\n \"topic\":\"a\"}":             {"publish"},
		pretty + line + "\n" + pretty + "x":                   {"publish", "receive", "publish", "line 15, column 1"},
		"{\n \"op\": \"publish\",\n \"User\": \"\"\n}":        {"line 3, column 2"},
		"{\n \"op\": \"publish\",\n}\n":                       {"line 2, column 17"},
		"{\n \"op\": \"publish\"\n}x\n" + line:                {"line 3, column 2", "receive"},
		"{\n" + line + "}":                                    {"line 1, column 2", "receive", "line 3, column 1"},
		`{"op":` + "\n" + line + line + pretty:                {"line 1, column 7", "receive", "receive", "publish"},
		`{"op":"x` + "\n" + pretty:                            {"line 1, column 7", "publish"},
	} {
		var got []string
		for req, err := range request.All(text) {
			if err != nil {
				req.Op, _, _ = strings.Cut(err.Error(), ":")
			}
			got = append(got, req.Op)
		}
		assert.Equal(t, want, got, text)
	}
}
