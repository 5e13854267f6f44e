package main

import (
	"errors"
	"flag"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

var updateDocs = flag.Bool("update-docs", false, "write the output of the examples into the pages under docs/")

// A fenced block, and the name of a file if one ends the paragraph before it.
var fencedBlock = regexp.MustCompile("(?s)(?:`([\\w.]+)`:\n\n)?```(\\w+)\n(.*?)```\n")

// TestSessions follows each page that has a console block. Package internal/manual runs the sh blocks.
func TestSessions(t *testing.T) {
	paths, err := filepath.Glob("../../docs/*.md")
	require.NoError(t, err)
	require.NotEmpty(t, paths)
	for _, path := range paths {
		page, err := os.ReadFile(path)
		require.NoError(t, err)
		if strings.Contains(string(page), "```console\n") {
			t.Run(filepath.Base(path), func(t *testing.T) { followPage(t, path) })
		}
	}
}

// followPage writes a page's files, applies its patch, runs its commands, and compares what
// they print with the page.
func followPage(t *testing.T, path string) {
	t.Helper()
	page, err := os.ReadFile(path)
	require.NoError(t, err)
	dir, sessions := t.TempDir(), 0
	fresh := fencedBlock.ReplaceAllStringFunc(string(page), func(block string) string {
		switch m := fencedBlock.FindStringSubmatch(block); m[2] {
		case "text":
			if m[1] != "" {
				require.NoError(t, os.WriteFile(filepath.Join(dir, m[1]), []byte(m[3]), 0o600))
			}
		case "diff":
			applyPatch(t, dir, m[3])
		case "console":
			sessions++
			return strings.Replace(block, m[3], runSession(t, dir, m[3]), 1)
		}
		return block
	})
	require.Positive(t, sessions)
	if *updateDocs {
		require.NoError(t, os.WriteFile(path, []byte(fresh), 0o600))
		return
	}
	assert.Equal(t, string(page), fresh, "run with -update-docs, then check the prose")
}

func applyPatch(t *testing.T, dir, patch string) {
	t.Helper()
	hunks := strings.Split(patch, "@@\n")
	header := strings.Fields(hunks[0]) // --- from +++ to
	data, err := os.ReadFile(filepath.Join(dir, header[1]))
	require.NoError(t, err)
	text := string(data)
	for _, hunk := range hunks[1:] {
		var before, after string
		for _, line := range strings.Split(strings.TrimSuffix(hunk, "\n"), "\n") {
			if line[0] != '+' {
				before += line[1:] + "\n"
			}
			if line[0] != '-' {
				after += line[1:] + "\n"
			}
		}
		require.Contains(t, text, before)
		text = strings.Replace(text, before, after, 1)
	}
	require.NoError(t, os.WriteFile(filepath.Join(dir, header[3]), []byte(text), 0o600))
}

// runSession returns the commands of a session, each followed by what it prints.
func runSession(t *testing.T, dir, session string) string {
	t.Helper()
	var screen strings.Builder
	code := 0
	for _, line := range strings.Split(session, "\n") {
		command, ok := strings.CutPrefix(line, "$ ")
		if !ok {
			continue
		}
		screen.WriteString(line + "\n")
		if command == "echo $?" {
			screen.WriteString(strconv.Itoa(code) + "\n")
			continue
		}
		command, file, redirected := strings.Cut(command, " > ")
		args := strings.Fields(command)
		cmd := exec.Command(args[0], args[1:]...) // TestMain has put aclctl on the PATH
		cmd.Dir, cmd.Env, cmd.Stdout, cmd.Stderr = dir, append(os.Environ(), "GORACE=atexit_sleep_ms=0"), &screen, &screen
		var saved strings.Builder
		if redirected {
			cmd.Stdout = &saved
		}
		if err, exit := cmd.Run(), (*exec.ExitError)(nil); !errors.As(err, &exit) {
			require.NoError(t, err)
		}
		code = cmd.ProcessState.ExitCode()
		require.NotEqual(t, 2, code, screen.String())
		if redirected {
			require.NoError(t, os.WriteFile(filepath.Join(dir, file), []byte(saved.String()), 0o600))
		}
	}
	return screen.String()
}
