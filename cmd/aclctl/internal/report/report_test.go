package report

import (
	"bytes"
	"flag"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/internal/analysis"
	"github.com/topicacl/topicacl/internal/analysis/analysistest"
	"github.com/topicacl/topicacl/internal/analysis/review"
	"github.com/topicacl/topicacl/internal/files/usersfile"
)

var pictures = flag.String("pictures", "", "a `directory` to save screenshots in; review.png is the README's")

func (b *browser) picture(name string) {
	b.Helper()
	if *pictures != "" {
		require.NoError(b, os.WriteFile(filepath.Join(*pictures, name+".png"), b.call("Page.captureScreenshot", "{}").Data, 0o600))
	}
}

func TestPage(t *testing.T) {
	b := newBrowser(t)
	for _, test := range []struct {
		name string
		run  func(*testing.T, *browser)
	}{
		{"table", testTable}, {"search", testSearch}, {"keyboard", testKeyboard}, {"looks", testLooks}, {"choices", testChoices},
		{"text", testText}, {"large", testLarge}, {"limits", testLimits}, {"overview", testOverview}, {"ways", testWays}, {"against who", testAgainstWho},
	} {
		t.Run(test.name, func(t *testing.T) {
			b.TB = t
			test.run(t, b)
			assert.Empty(t, b.errors)
		})
	}
}

// example is the page of the example policy, with a fleet of devices.
func example(t *testing.T) []byte {
	t.Helper()
	text, err := os.ReadFile("../../../../examples/policy.lot")
	require.NoError(t, err)
	policy, err := analysis.Load(decide.Abstain, decide.File{Name: "policy.lot", Data: text})
	require.NoError(t, err)
	users, err := usersfile.Read("../../../../examples/users.json")
	require.NoError(t, err)
	for i := range 200 {
		if name := "dev-" + strconv.Itoa(i+1); name != "dev-13" {
			users[name] = usersfile.User{}
		}
	}
	rep := Report{Facts: []Fact{{"Policy", "policy.lot (12 rules)"}, {"Users", "users.json (204 users)"}}}
	html, gaps := write(t, rep, review.New(analysistest.WithUsers(policy, users), review.Options{}), DefaultLimits)
	require.Empty(t, gaps)
	return html
}

func just(findings ...Finding) func() []Finding { return func() []Finding { return findings } }

func testTable(t *testing.T, b *browser) {
	t.Helper()
	b.resize(1640, 900)
	defer b.resize(1440, 900)
	address := b.open(example(t))
	table := b.table()
	assert.Equal(t, "Topics|Anonymous|Unlisted|Via broker|dev-1|admin|ana|dashboard|dev-13|lab", table[0])
	assert.Contains(t, table, "devices/{user}/telemetry/#|–|–|full*|–|full*|full*|full|–|–|–|–|full|–|–|–|–|–|–")
	assert.Contains(t, table, "plant/1/#|–|–|–|–|full*|full*|–|–|–|–|full|part|–|part|–|–|–|full")
	assert.Contains(t, table, "Connect|–|yes|yes|yes|yes|yes|yes|–|yes")
	assert.Equal(t, "true", b.eval(`$("gaps").hidden`))

	row := b.eval(`view.shown.findIndex(row => row.key === "plant/1/#")`)
	b.click(`[data-at="` + row + ` 11"]`)
	assert.Regexp(t, `(?s)^ana part.*receive plant/1/#.*allowed by ReadPlant1 policy.lot:35:13.*denied by SecretRecipes.*IF NOT USER HAS Engineer THEN`, b.text("detail"))
	b.click(`[data-at="` + row + ` 14"]`)
	assert.Regexp(t, `(?s)Cannot connect.*Denied by KnownClients`, b.text("detail"))
	b.click(`[data-at="-1 6"]`)
	assert.Regexp(t, `(?s)^199 users with the same access.*dev-101\s+99 more users$`, b.text("detail"))
	b.click("#detail button")
	assert.Contains(t, b.text("detail"), "dev-200")
	assert.Equal(t, []string{address}, b.requests)

	b.resize(1380, 660)
	b.call("Emulation.setScrollbarsHidden", `{"hidden":true}`)
	b.open(example(t))
	b.click(`[data-at="` + row + ` 11"]`)
	b.picture("review")
}

func testKeyboard(t *testing.T, b *browser) {
	t.Helper()
	b.open(example(t))
	focus := func() string { return b.eval("document.activeElement.id || document.activeElement.dataset.at") }
	b.press("/")
	assert.Equal(t, "search", focus())
	b.eval(`$("later").focus()`)
	b.press("Tab")
	require.Equal(t, "0 -1", focus())
	rows := len(b.table())
	b.press("ArrowDown", "Enter")
	assert.Len(t, b.table(), rows-4, "devices/+/# is folded")
	assert.Equal(t, "false", b.eval("document.activeElement.ariaExpanded"))
	b.press("Enter", "ArrowRight", "ArrowRight")
	assert.Equal(t, "1 1", focus())
	assert.Contains(t, b.text("detail"), "receive devices/+/#")
	b.press("ArrowUp", "ArrowUp", "ArrowUp", "ArrowRight")
	assert.Contains(t, b.text("detail"), "Users whom neither the users file nor a rule names")
	b.press("PageDown", "End", "ArrowRight")
	assert.Contains(t, b.table()[0], "lab", "the next page of groups")
	b.press("ArrowLeft")
	assert.Contains(t, b.table()[0], "Anonymous")
	assert.Equal(t, "1", b.eval(`$("grid").querySelectorAll('[tabindex="0"]').length`))
}

func testLooks(t *testing.T, b *browser) {
	t.Helper()
	b.open(example(t))
	// The least ratio of contrast, as WCAG defines it, of any text with what is behind it.
	const contrast = `(() => {
		const light = colour => colour.match(/\d+/g).slice(0, 3).map(v => v / 255).map(v => v <= 0.04045 ? v / 12.92 : ((v + 0.055) / 1.055) ** 2.4)
			.reduce((sum, v, i) => sum + v * [0.2126, 0.7152, 0.0722][i], 0.05);
		const behind = node => (colour => colour.startsWith("rgba") ? behind(node.parentElement) : colour)(getComputedStyle(node).backgroundColor);
		return Math.min(...[...document.querySelectorAll("body *")].map(node => light(getComputedStyle(node).color) / light(behind(node))).map(r => Math.max(r, 1 / r)));
	})()`
	b.click(`[data-at="0 7"]`)
	backgrounds := map[string]bool{}
	for _, scheme := range []string{"dark", "light"} {
		b.prefer(scheme)
		backgrounds[b.eval("getComputedStyle(document.body).backgroundColor")] = true
		assert.Equal(t, "true", b.eval(contrast+" >= 4.5"), scheme)
		b.picture(scheme)
	}
	assert.Len(t, backgrounds, 2)
	b.call("Emulation.setEmulatedVisionDeficiency", `{"type":"achromatopsia"}`)
	b.picture("grey")
	b.call("Emulation.setEmulatedVisionDeficiency", `{"type":"none"}`)

	pdf := b.call("Page.printToPDF", `{"preferCSSPageSize":true}`).Data
	assert.Regexp(t, `(?s)dashboard.*lab.*dev-199, dev-200.*DEFINE RULE SecretRecipes`, b.eval(`$("printed").textContent`))
	if *pictures != "" {
		require.NoError(t, os.WriteFile(filepath.Join(*pictures, "print.pdf"), pdf, 0o600))
	}

	b.resize(400, 800)
	defer b.resize(1440, 900)
	b.open(example(t))
	assert.Equal(t, "true", b.eval("document.documentElement.scrollWidth <= innerWidth"), "the page does not scroll sideways")
	assert.Equal(t, "Topics|Anonymous|Unlisted", b.table()[0], "turning the page skips no group that is out of sight")
	b.picture("narrow")
	b.click(`[data-at="0 1"]`)
	assert.Equal(t, "true", b.eval(`$("detail").getBoundingClientRect().bottom <= innerHeight + 1`), "a cell's details come into view")
}

func testChoices(t *testing.T, b *browser) {
	t.Helper()
	html, gaps := write(t, Report{Findings: just(Finding{Place: "a.lot:2:13", Check: "tie", Message: "a tie", Rule: "Ana"})},
		review.New(analysistest.Load(t, decide.Abstain, `
		DEFINE RULE Ana WITH PRIORITY 1 FOR Publish TO TOPIC "t" IF USER IS "ana" THEN ALLOW
		DEFINE RULE Bob WITH PRIORITY 1 FOR Publish TO TOPIC "t" IF USER IS "bob" THEN ALLOW
		DEFINE RULE Panel WITH PRIORITY 1 FOR Publish TO TOPIC "valves/#" IF CLIENTID IS "panel" THEN ALLOW
		DEFINE RULE Odd WITH PRIORITY 1 FOR Subscribe TO TOPIC "x" IF CLIENTID MATCHES REGEX "^[a-f]+$" AND CLIENTID MATCHES REGEX "^\d+$" THEN ALLOW
		DEFINE RULE Fleeting WITH PRIORITY 1 FOR PublishRetained TO TOPIC "valves/+" DENY
		DEFINE RULE Narrow WITH PRIORITY 1 FOR SubscribeFilter IF FILTER HAS WILDCARD THEN DENY`), review.Options{}), DefaultLimits)
	require.Len(t, gaps, 1)
	b.open(html)
	assert.Contains(t, b.table(), "valves/#|full*|–|full*|–|full*|–|full*|–")
	assert.Contains(t, b.table(), "x|–|?|–|?|–|?|–|?")
	assert.Contains(t, b.text("gaps"), gaps[0])
	b.click(`[data-at="1 6"]`)
	assert.Regexp(t, `(?s)For\s+ana.*Allowed by Ana.*For\s+bob.*Allowed by Bob`, b.text("detail"))
	assert.NotContains(t, b.text("detail"), "refused", "no such rule shares a topic with this row")
	b.click(`[data-at="2 6"]`)
	assert.Regexp(t, `(?s)For example ana with client-id=panel gets valves/.*Allowed by Panel.*Otherwise: none`, b.text("detail"))
	assert.Contains(t, b.text("detail"), "May still be refused")
	assert.Contains(t, b.text("detail"), "Fleeting")
	assert.NotContains(t, b.text("detail"), "Narrow", "it is about subscribing")
	b.picture("choices")
	b.click(`[data-at="0 0"]`)
	assert.Contains(t, b.text("detail"), "Others may reach other topics of this row, or all of them")
	assert.Contains(t, b.text("unapplied"), "2 rules")
	b.click(`[data-at="3 7"]`)
	assert.Contains(t, b.text("detail"), "what a regular expression matches")
	assert.Contains(t, b.text("refusing"), "DEFINE RULE Fleeting")
	assert.Equal(t, "Lint: 1 finding", b.text("to-findings"))
	b.click("#findings summary")
	assert.Regexp(t, `tie a.lot:2:13 a tie\s+DEFINE RULE Ana`, b.text("findings"))
}

func testText(t *testing.T, b *browser) {
	t.Helper()
	const markup = `</script><img src=x onerror=alert(1)><!--'&lt;{{data}}`
	policy, err := analysis.Load(decide.Abstain, decide.File{Name: markup + "\u202e\x1b.lot", Data: []byte(`
		DEFINE RULE A WITH PRIORITY 1 FOR Publish TO TOPIC "` + markup + `/\"/{user}/אב/גד" IF USER HAS "` + markup + `" THEN ALLOW`)})
	require.NoError(t, err)
	users := map[string]usersfile.User{markup: {Tags: []string{markup}}, "a\u202eb\x07": {}, "__proto__": {}, `"`: {}, "דוד כהן": {}, "علی\u200cرضا": {}}
	html, _ := write(t, Report{[]Fact{{"Policy", markup + "\u202e"}}, just(Finding{Place: markup, Message: markup + "\x1b", Rule: "A"})},
		review.New(analysistest.WithUsers(policy, users), review.Options{}), DefaultLimits)
	address := b.open(html)
	b.click(`[data-at="-1 6"]`)
	assert.Regexp(t, `(?s)"\\"".*__proto__.*"a\\u202eb\\u0007"`, b.text("detail"))
	b.search(markup)
	b.click(`[data-at="1 0"]`)
	b.picture("text")
	for _, id := range []string{"facts", "status", "grid", "detail", "findings"} {
		assert.Contains(t, b.eval("$("+quote(id)+").textContent"), markup[:30], id)
	}
	assert.Contains(t, b.text("grid"), `/"{user}"/`)
	assert.NotRegexp(t, "[\u202e\x1b\x07]", b.eval(`[...document.querySelectorAll("body > :not(script)")].map(node => node.textContent).join("")`))
	assert.Equal(t, "0 2", b.eval(`document.images.length + " " + document.scripts.length`))
	assert.Equal(t, "true", b.eval(`(([a, b]) => a.offsetLeft < b.offsetLeft)($("grid").querySelectorAll("tbody bdi"))`),
		"levels in a script that runs from the right stay in their order")
	for _, name := range []string{"דוד כהן", "علی\u200cرضا"} {
		b.search(name)
		assert.Equal(t, name, b.eval(`$("grid").querySelector("thead bdi").textContent`), "a name is one run of text, and is found as it is shown")
	}
	b.search(`"a\u202eb\u0007"`)
	assert.Contains(t, b.text("status"), "About the user")
	assert.Equal(t, []string{address}, b.requests)
	require.Empty(t, b.errors)

	// Were some text to become markup after all, it could neither run nor load.
	b.open([]byte(strings.Replace(string(html), "<main>", `<script>window.ran = 1</script><img id="late" src="data:image/gif;base64,R0lGODlhAQABAAAAACw="><main>`, 1)))
	assert.Equal(t, "undefined", b.eval("window.ran"))
	assert.Regexp(t, `(?s)script-src.*default-src|default-src.*script-src`, strings.Join(b.errors, "\n"))
	assert.Equal(t, "TypeError", b.eval(`(() => { try { $("detail").innerHTML = "x" } catch (e) { return e.name } })()`))
	b.errors = nil
}

func testLarge(t *testing.T, b *browser) {
	t.Helper()
	html, gaps := write(t, Report{}, sites[0].review(t, 1_000, 200), DefaultLimits)
	require.Empty(t, gaps)
	b.open(html)
	assert.Regexp(t, `^1,000 users. Groups 1–\d+ of 204. \d+ of \d+ rows.$`, b.text("status"))
	assert.Contains(t, b.table()[3], "devices/#|–|–|part*|–|part*|part*|part|–|part|–|part|part|part|–")
	b.click("#unfold")
	b.picture("large")
	assert.Equal(t, "true", b.eval(`$("frame").scrollWidth <= $("frame").clientWidth`), "the groups in view fit")
	b.click("#more")
	assert.Greater(t, len(b.table()), 200)
	b.click("#later")
	assert.NotContains(t, b.table()[0], "Anonymous")
	b.search("dev-198")
	assert.Contains(t, b.table(), "devices/dev-198/config/#|full|–")
	assert.Contains(t, b.text("status"), "Not shown: 199 rows with no access")
	b.search("devices/dev-77/config/x")
	assert.Equal(t, []string{"dev-77"}, b.holders("receive"))
}

func testLimits(t *testing.T, b *browser) {
	t.Helper()
	limits := Limits{review.Limits{Rows: 100, Users: 30, Cells: 250}, 1, 40}
	html, gaps := write(t, Report{Findings: just(make([]Finding, 3)...)}, sites[1].review(t, 30, 20), limits)
	require.Len(t, gaps, 1)
	b.open(html)
	assert.Regexp(t, `(?s)not complete.*Users left out`, b.text("gaps"))
	assert.Contains(t, b.text("findings"), "Left out: 2 more")
	b.click(`[data-at="0 4"]`)
	assert.Regexp(t, `and \d+ more bytes`, b.text("detail"))
	b.search("dev-29")
	assert.Contains(t, b.text("status"), "This user is left out")
}

func TestRefusesPastItsLimits(t *testing.T) {
	var out bytes.Buffer
	_, err := Report{}.Write(&out, sites[0].review(t, 30, 20), Limits{Limits: review.Limits{Rows: 100, Users: 29}})
	require.ErrorContains(t, err, "30 users, and the limits are 100 and 29")
	assert.Zero(t, out.Len())
}

func TestRoomRunsOut(t *testing.T) {
	limits := DefaultLimits
	limits.Cells = 600
	_, gaps := write(t, Report{}, sites[1].review(t, 200, 20), limits)
	require.Len(t, gaps, 1)
	assert.Contains(t, gaps[0], "Users left out")
}

func TestSameInputsSamePage(t *testing.T) {
	for _, s := range sites {
		first, gaps := write(t, Report{}, s.review(t, 60, 20), DefaultLimits)
		second, _ := write(t, Report{}, s.review(t, 60, 20), DefaultLimits)
		assert.Empty(t, gaps, s.name)
		assert.Equal(t, string(first), string(second), s.name)
	}
}
