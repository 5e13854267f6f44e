package emqxacl

import (
	"encoding/hex"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// erlang evaluates a program in a directory with these files, and returns the lines that it prints.
func erlang(t *testing.T, files map[string]string, program string) []string {
	t.Helper()
	if _, err := exec.LookPath("erl"); err != nil {
		const advice = "erl is not installed; on Debian, install erlang-base"
		if os.Getenv("CI") == "true" {
			t.Fatal(advice)
		}
		t.Skip(advice)
	}
	cmd := exec.Command("erl", "-noshell", "-eval", program+", halt().")
	cmd.Dir = t.TempDir()
	for name, text := range files {
		require.NoError(t, os.WriteFile(filepath.Join(cmd.Dir, name), []byte(text), 0o600))
	}
	out, err := cmd.CombinedOutput()
	require.NoError(t, err, "%s", out)
	return strings.Split(strings.TrimSpace(string(out)), "\n")
}

func randomText(r *rand.Rand, most int, pieces ...string) (text string) {
	for range r.IntN(most + 1) {
		text += pieces[r.IntN(len(pieces))]
	}
	return text
}

// written returns t as Erlang's ~w prints it, given atoms that need no quotes.
func (t term) written() string {
	var items []string
	for _, item := range t.items {
		items = append(items, item.written())
	}
	numbers := strings.NewReplacer(" ", ",", "[", "", "]", "")
	switch t.kind {
	case stringTerm:
		return "[" + numbers.Replace(fmt.Sprint([]rune(t.text))) + "]"
	case binaryTerm:
		return "<<" + numbers.Replace(fmt.Sprintf("%d", []byte(t.text))) + ">>"
	case listTerm:
		return "[" + strings.Join(items, ",") + "]"
	case tupleTerm:
		return "{" + strings.Join(items, ",") + "}"
	}
	return t.text
}

// TestScannerAgreesWithErlang checks that whatever the scanner accepts, file:consult reads alike.
func TestScannerAgreesWithErlang(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 1))
	text := func() string {
		return `"` + randomText(r, 4, "a", "1", "8", "é", "温", "\xe9", "%", "'", "\t", "\r", "\n", "{", "}", `\`, `\\`, `\"`, `\x`, `\x4`, `\x{`, `\x{20AC}`,
			`\1`, `\77`, `\^`, `\^a`, `\d`, `\s`, `\e`, `\b`, `\v`, `\z`, `\.`) + `"`
	}
	blank := func() string { return randomText(r, 1, " ", " ", "\n", "\r\n", "\u00a0", "\f", "% \"\n") }
	files := map[string]string{}
	var want []string
	for len(want) < 300 {
		file := randomText(r, 2, "\n", "%% coding: latin-1\n", "% -*- coding = Latin-1-unix -*-\n", "% coding: utf-8\n", "% coding: latin-10\n", "% coding: latin1\n") +
			"{" + blank() + "a_1@b," + text() + blank() + randomText(r, 1, text(), ", 2", ", 'all'") + ",[<<" + blank() + text() + randomText(r, 1, "/utf8", " / utf8") +
			randomText(r, 1, ","+text()) + ">>]}" + blank() + "." + blank()
		if terms, fault := scan(file); fault == nil {
			want = append(want, "{ok,["+terms[0].written()+"]}")
			files[fmt.Sprint(len(want))] = file
		}
	}
	got := erlang(t, files, fmt.Sprintf(`[io:format("~w~n", [file:consult(integer_to_list(N))]) || N <- lists:seq(1, %d)]`, len(want)))
	require.Len(t, got, len(want))
	for i := range want {
		require.Equal(t, got[i], want[i], "%q", files[fmt.Sprint(i+1)])
	}
}

// TestRewriteAgreesWithPCRE checks what a rewrite says about itself against Erlang's re.
func TestRewriteAgreesWithPCRE(t *testing.T) {
	r := rand.New(rand.NewPCG(2, 2))
	names := []string{"", "a", "k", "K", "\u212a", "é", "ê", "µ", "à", "aé", "é:é", "a\n", "\n", "\v", "a:a", "-", "]", "1", "aa", "\xc3", "\xe9"}
	for len(names) < 50 {
		names = append(names, randomText(r, 4, "a", "k", "é", ":", "1", " ", "\n", "温"))
	}
	var exprs []string
	var input strings.Builder
	for len(exprs) < *expressionCount {
		expr := randomText(r, 1, "(?i)") + randomText(r, 2, "^") + randomText(r, 4,
			"a", "k", ":", "é", ".", ".", ".*", ".+", ".+", "(.+)", "[^a]", "[^k]*", "[a-k]", `[\w-]`, `[^\s]`, `[\d-a]`, "[[:alpha:]]", "[:alpha:]", "[]a]", "[é]", `[\]]`, "[--a]",
			`\w`, `\W`, `\s`, `\S`, `\d`, `\D`, `\b`, `\B`, `\Z`, `\z`, `\A`, `\n`, `\x41`, `\xe9`, `\:`, `\<`, `\v`, "$", "|", "(", "(?:", "(?i:", ")", "]", "}",
			"*", "+", "?", "*?", "++", "{2}", "{1,}", "{,2}", "{") + randomText(r, 1, "$", "$", "+$")
		var w rewrite
		if w.run(expr) != "" {
			continue
		}
		if _, err := regexp.Compile(spellOut(w.re2.String())); err == nil {
			exprs = append(exprs, expr)
			fmt.Fprintf(&input, "<<%q>>.\n", hex.EncodeToString([]byte(expr)))
		}
	}
	files := map[string]string{"exprs": input.String()}
	for _, name := range names {
		files["names"] += fmt.Sprintf("<<%q>>.\n", hex.EncodeToString([]byte(name)))
	}
	verdicts := erlang(t, files, `Read = fun(F) -> {ok, L} = file:consult(F), [binary:decode_hex(X) || X <- L] end, Names = Read("names"),
		[begin {ok, Re} = re:compile(E), io:format("~s~n", [[case re:run(N, Re) of nomatch -> $0; _ -> $1 end || N <- Names]]) end || E <- Read("exprs")]`)
	require.Len(t, verdicts, len(exprs))
	unusual, matched := regexp.MustCompile(unusualName), 0
	for i, expr := range exprs {
		for _, upper := range []bool{false, true} {
			w := rewrite{upper: upper}
			w.run(expr)
			re := regexp.MustCompile(spellOut(w.re2.String()))
			for j, name := range names {
				ours, theirs := re.MatchString(name), verdicts[i][j] == '1'
				excused := ours && (w.mayMatchMore || upper && strings.Contains(name, "\n")) || theirs && (w.mayMatchLess || !upper && strings.Contains(name, "\n"))
				if ours != theirs && (!excused || !unusual.MatchString(name)) {
					require.Failf(t, "they differ", "%q as %q on %q: PCRE says %v", expr, re, name, theirs)
				}
			}
		}
		matched += strings.Count(verdicts[i], "1")
	}
	assert.Greater(t, matched, len(exprs)*len(names)/10)
}

var expressionCount = flag.Int("expressions", 400, "the number of regular expressions to compare with PCRE")
