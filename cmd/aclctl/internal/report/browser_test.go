package report

import (
	"bufio"
	"encoding/json"
	"fmt"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// A browser is a tab of headless Chromium, driven over a pipe with the DevTools protocol.
type browser struct {
	testing.TB
	commands, replies *os.File
	reader            *bufio.Reader
	session           string
	calls             int

	loaded   bool
	requests []string // the URLs that the page has asked for
	errors   []string // exceptions, and what the browser has logged
}

func newBrowser(tb testing.TB) *browser {
	tb.Helper()
	if os.Getenv("TOPICACL_TEST_CHROMIUM") == "" {
		tb.Skip("Chromium is slow to start; set TOPICACL_TEST_CHROMIUM=1")
	}
	path, err := exec.LookPath("chromium")
	require.NoError(tb, err, "on Debian: apt-get install chromium")
	profile, err := os.MkdirTemp("", "chromium") // not TempDir, which fails if a helper process is still writing
	require.NoError(tb, err)
	cmd := exec.Command(path, "--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking",
		"--disable-component-update", "--disable-sync", "--disable-dev-shm-usage", "--host-resolver-rules=MAP * ~NOTFOUND",
		"--remote-debugging-pipe", "--user-data-dir="+profile)
	if os.Geteuid() == 0 {
		cmd.Args = append(cmd.Args, "--no-sandbox")
	}
	in, commands, err := os.Pipe()
	require.NoError(tb, err)
	replies, out, err := os.Pipe()
	require.NoError(tb, err)
	cmd.ExtraFiles = []*os.File{in, out}
	require.NoError(tb, cmd.Start())
	require.NoError(tb, in.Close())
	require.NoError(tb, out.Close())
	tb.Cleanup(func() {
		_ = commands.Close() // which ends it
		defer time.AfterFunc(30*time.Second, func() { _ = cmd.Process.Kill() }).Stop()
		_ = cmd.Wait()
		_ = replies.Close()
		_ = os.RemoveAll(profile)
	})

	b := &browser{TB: tb, commands: commands, replies: replies, reader: bufio.NewReader(replies)}
	target := b.call("Target.createTarget", `{"url":"about:blank"}`).TargetID
	b.session = b.call("Target.attachToTarget", fmt.Sprintf(`{"targetId":%q,"flatten":true}`, target)).SessionID
	for _, domain := range []string{"Page", "Runtime", "Log", "Network"} {
		b.call(domain+".enable", "{}")
	}
	b.call("Emulation.setFocusEmulationEnabled", `{"enabled":true}`)
	b.resize(1440, 900)
	return b
}

// A result has the fields of every reply that the tests read.
type result struct {
	TargetID, SessionID string
	Data                []byte
	Result              struct{ Value json.RawMessage }
	ExceptionDetails    json.RawMessage
}

type message struct {
	ID     int
	Method string
	Params json.RawMessage
	Result result
	Error  json.RawMessage
}

func (b *browser) call(method, params string) result {
	b.Helper()
	b.calls++
	session := ""
	if b.session != "" {
		session = fmt.Sprintf(`"sessionId":%q,`, b.session)
	}
	_, err := fmt.Fprintf(b.commands, `{"id":%d,%s"method":%q,"params":%s}`+"\x00", b.calls, session, method, params)
	require.NoError(b, err)
	for {
		if m := b.next(); m.ID == b.calls {
			require.Empty(b, string(m.Error), method)
			return m.Result
		}
	}
}

func (b *browser) next() (m message) {
	b.Helper()
	require.NoError(b, b.replies.SetReadDeadline(time.Now().Add(3*time.Minute)))
	data, err := b.reader.ReadBytes(0)
	require.NoError(b, err)
	require.NoError(b, json.Unmarshal(data[:len(data)-1], &m))
	switch m.Method {
	case "Page.loadEventFired":
		b.loaded = true
	case "Network.requestWillBeSent":
		var sent struct{ Request struct{ URL string } }
		require.NoError(b, json.Unmarshal(m.Params, &sent))
		b.requests = append(b.requests, sent.Request.URL)
	case "Runtime.exceptionThrown", "Log.entryAdded":
		b.errors = append(b.errors, string(m.Params))
	}
	return m
}

// open shows a page from a file, and returns its URL.
func (b *browser) open(html []byte) string {
	b.Helper()
	path := filepath.Join(b.TempDir(), "review.html")
	require.NoError(b, os.WriteFile(path, html, 0o600))
	address := (&url.URL{Scheme: "file", Path: path}).String()
	b.loaded, b.requests, b.errors = false, nil, nil
	for b.call("Page.navigate", fmt.Sprintf(`{"url":%s}`, quote(address))); !b.loaded; {
		b.next()
	}
	return address
}

func quote(text string) string {
	data, _ := json.Marshal(text)
	return string(data)
}

// eval returns the value of an expression as text.
func (b *browser) eval(expression string) (value string) {
	b.Helper()
	r := b.call("Runtime.evaluate", fmt.Sprintf(`{"expression":%s,"awaitPromise":true}`, quote("(async () => String(await ("+expression+")))()")))
	require.Empty(b, string(r.ExceptionDetails), expression)
	require.NoError(b, json.Unmarshal(r.Result.Value, &value))
	return value
}

func (b *browser) text(id string) string {
	b.Helper()
	return b.eval("$(" + quote(id) + ").innerText")
}

// table returns the visible rows, each as its cells between bars.
func (b *browser) table() []string {
	b.Helper()
	return strings.Split(b.eval(`[...$("grid").rows].map(row => [...row.cells].map(cell => cell.innerText.replace(/[▶▼]/, "").trim().split("\n")[0]).join("|")).join("\n")`), "\n")
}

func (b *browser) press(keys ...string) {
	b.Helper()
	for _, key := range keys {
		code := map[string]int{"Tab": 9, "Enter": 13, "Delete": 46}[key]
		for _, kind := range []string{"keyDown", "keyUp"} {
			b.call("Input.dispatchKeyEvent", fmt.Sprintf(`{"type":%q,"key":%q,"windowsVirtualKeyCode":%d}`, kind, key, code))
		}
	}
}

// search types over the text of the search box.
func (b *browser) search(query string) {
	b.Helper()
	b.eval(`($("search").focus(), $("search").select())`)
	b.press("Delete")
	b.call("Input.insertText", fmt.Sprintf(`{"text":%s}`, quote(query)))
}

func (b *browser) click(selector string) {
	b.Helper()
	at := b.eval(`(node => (node.scrollIntoView({block: "nearest", inline: "nearest"}), (box => '"x":' + (box.x + box.width / 2) + ',"y":' + (box.y + box.height / 2))(node.getBoundingClientRect())))(document.querySelector(` + quote(selector) + `))`)
	for _, kind := range []string{"mousePressed", "mouseReleased"} {
		b.call("Input.dispatchMouseEvent", fmt.Sprintf(`{"type":%q,%s,"button":"left","clickCount":1}`, kind, at))
	}
}

func (b *browser) resize(width, height int) {
	b.Helper()
	b.call("Emulation.setDeviceMetricsOverride", fmt.Sprintf(`{"width":%d,"height":%d,"deviceScaleFactor":1,"mobile":false}`, width, height))
}

func (b *browser) prefer(scheme string) {
	b.Helper()
	b.call("Emulation.setEmulatedMedia", fmt.Sprintf(`{"features":[{"name":"prefers-color-scheme","value":%q}]}`, scheme))
}
