package emqxacl

import (
	"bytes"
	"cmp"
	"fmt"
	"strings"

	"github.com/topicacl/topicacl/cmd/aclctl/internal/imported"
	"github.com/topicacl/topicacl/cmd/aclctl/internal/imported/cond"
	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/dsl"
)

// write adds a LoT rule for c, unless there is one like it.
func (im *importer) write(c *claim, scope dsl.Scope, topic string, test *dsl.Cond, v dsl.Verdict) {
	if test == cond.Never || im.failed() {
		return
	}
	r := cond.Rule(c.priority, test, v)
	r.Scope, r.Topic = scope, topic
	nameless := r.String()
	if im.size += len(nameless); im.size > maxOutput {
		im.stopf(c.at, "the policy would be larger than the limit of %d MiB", maxOutput>>20)
		return
	}
	if im.written[nameless] {
		return
	}
	im.written[nameless] = true
	r.Name = c.rule.name + scope.String() + c.suffix
	if im.names[r.Name]++; im.names[r.Name] > 1 {
		r.Name += fmt.Sprint("-", im.names[r.Name])
	}
	if err := imported.Check(&r); err != nil {
		im.errorf(c.at, "%v", err)
	}
	c.rule.output = append(c.rule.output, r.String())
}

type page struct{ bytes.Buffer }

func (p *page) comment(lines ...string) {
	for _, line := range lines {
		if line = strings.TrimRight(strings.ReplaceAll(line, "\t", "    "), " \r"); line != "" {
			line = imported.Comment(line)
		}
		p.WriteString(cmp.Or(line, "\n"))
	}
}

func (p *page) rules(r *rule) {
	p.WriteString(r.notes + strings.Join(r.output, "\n\n") + "\n\n")
}

// policy puts the rules together, each below the text that it came from.
func (im *importer) policy() ([]byte, error) {
	var p page
	p.comment(fmt.Sprintf("Imported from an acl.conf, read as for EMQX %s. The priorities keep the order", im.fillers),
		"of its rules. An IF without ELSE must abstain, as it does by default.")
	if im.grantsByName && im.fillers.some(namesSpanLevels) {
		p.comment(`Note: a name in a topic is one level's text. One that is empty or holds "/", "+" or "#" gets nothing by it.`)
	}
	if im.takesLegacy {
		p.comment("Note: if this ran on EMQX 6.3 or later under the hardened profile, import it with --security-profile hardened.")
	}
	p.comment("")
	if im.guards != nil {
		p.comment("EMQX judged the topic after these prefixes, so they must be no way round a deny.")
		p.rules(&rule{output: im.guards})
	}
	from := 0
	for _, r := range im.rules {
		end := r.end
		if rest := strings.TrimLeft(im.Text[end:], " \t"); strings.HasPrefix(rest, "%") {
			comment, _, _ := strings.Cut(rest, "\n")
			end = len(im.Text) - len(rest) + len(comment)
		}
		p.comment(strings.Split(strings.TrimLeft(im.Text[from:end], " \t\r\n"), "\n")...)
		p.rules(r)
		from = end
	}
	if im.noMatch.output != nil || im.noMatch.notes != "" {
		p.comment("When no rule matches.")
		p.rules(im.noMatch)
	}
	connect := dsl.Rule{Name: "Connect", Priority: im.priority + priorityStep, Scope: dsl.Connect, Else: dsl.Allow}
	p.comment("EMQX's rules do not decide who may connect. The broker must still authenticate its clients.")
	p.WriteString(connect.String() + "\n")

	policy, err := dsl.Format(imported.Name, p.Bytes())
	if err != nil {
		return nil, err
	}
	return policy, decide.New().Load(imported.Name, policy) // Some limits are on a policy as a whole.
}
