package review

import (
	"fmt"
	"slices"
	"strings"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/analysis"
	"github.com/topicacl/topicacl/internal/analysis/logic"
	"github.com/topicacl/topicacl/internal/engine/topic"
	"github.com/topicacl/topicacl/internal/files/textfile"
	"github.com/topicacl/topicacl/internal/limit"
	"github.com/topicacl/topicacl/internal/program/request"
)

// A Holder is a client that may make a request, or some of those of a filter.
type Holder struct {
	Kind Kind
	Share
	Needs Needs
	// Example is allowed, and its client may connect.
	Example request.Request
	// Denied is a topic that the user is denied with every connection, by Share.Deny with this
	// one. It is "" where there is none, or another connection may get it.
	Denied string
}

// A Stop is a user whom the ordinary rules allow a request, and others do not.
type Stop struct {
	Kind    Kind
	Example request.Request
	Needs   Needs
	Scope   dsl.Scope      // Connect, PublishRetained or SubscribeFilter
	Rule    *analysis.Rule // or nil for the default
}

// A Doubt says that a client, or a rule, may allow more than was found.
type Doubt struct {
	Kind Kind
	User string         // unless the kind stands for many
	Rule *analysis.Rule // or nil
	Why  logic.Answer
}

// Holders is the answer to [Review.Who]. With no holder and no doubt, no client may.
type Holders struct {
	// Holders has each user with its usual connection, and for each rule that gives another
	// connection more. For Unlisted and Supplied it has an example for each rule.
	Holders []Holder
	Stops   []Stop
	Doubts  []Doubt
	Notes   []string // what a reader should know
}

// Who finds the clients that may do what req asks, on any topic of its filter.
func (r *Review) Who(req request.Request) (Holders, error) {
	if err := checkTopic(req); err != nil {
		return Holders{}, err
	}
	w := who{Review: r, q: r.question(req), shown: map[*analysis.Rule]bool{}}
	names, alike := r.Names(), w.newClasses()
	for _, name := range paced(r, names) {
		if r.Work < 0 {
			w.Doubts = append(w.Doubts, Doubt{Kind: r.KindOf(name), User: name, Why: logic.OutOfWork})
			continue
		}
		alike.add(r.user(name))
	}
	unlisted := r.unlisted()
	before := len(w.Holders.Holders) + len(w.Doubts)
	if w.strangers(unlisted); len(w.Holders.Holders)+len(w.Doubts) == before {
		w.explainStop(unlisted, unlisted)
	}
	w.supplied(unlisted.supplied())
	w.Notes = r.whoNotes(w.q, w.Holders.Holders, w.cut)
	return w.Holders, nil
}

func checkTopic(req request.Request) error {
	levels := topic.Levels{Text: req.Topic}
	if req.Op == request.Subscribe {
		levels.Text = topic.Unshare(req.Topic)
	}
	switch {
	case !req.HasTopic():
	case !levels.SplitFilter():
		return fmt.Errorf("%s is not a valid MQTT topic or filter", textfile.Quote(req.Topic))
	case strings.Count(levels.Text, "/") >= limit.Levels:
		return fmt.Errorf("%s has more than the limit of %d levels", textfile.Quote(req.Topic), limit.Levels)
	}
	return nil
}

type who struct {
	*Review
	Holders
	q     *question
	shown map[*analysis.Rule]bool // the rules that some holder has
	cut   bool                    // some user has more than maxWays
}

func (w *who) user(p *person) {
	free := *p
	p.narrow()
	before, r := len(w.Holders.Holders), p.reach(w.q, p.varies(w.q))
	doubt := max(r.doubt, w.addUsual(p, r.usual))
	if r.other != nil {
		w.add(p.kind, r.other, r.otherShare)
		doubt = max(doubt, w.addWays(p, r.other.rule))
	} else if doubt == 0 && r.usual.Coverage == decide.CoveragePartial {
		h := &w.Holders.Holders[before]
		h.Denied, h.Deny, _ = w.example(w.q, &p.usual, false)
	}
	if doubt != 0 {
		w.Doubts = append(w.Doubts, Doubt{Kind: p.kind, User: p.User, Why: doubt})
	} else if len(w.Holders.Holders) == before {
		w.explainStop(p, &free)
	}
}

// maxWays bounds the lines of one user, unless its own name or traits single the rules out.
// Or else a rule for each of 10,000 client ids would be shown for each of 10,000 users.
const maxWays = 8

// addWays adds the rules, beside one, that give p more than its usual connection has. It returns
// why there may be others, or 0.
func (w *who) addWays(p *person, shown *analysis.Rule) (doubt logic.Answer) {
	if w.q.Op == dsl.Connect.String() {
		return 0
	}
	ways := 1
	for o, few := range p.gains(w.q) {
		if o.Rule == shown {
			continue
		}
		f, answer := p.gain(w.q, o)
		switch {
		case f == nil && isDoubt(answer):
			doubt = answer
		case f == nil:
		case !few && ways >= maxWays:
			w.cut = true
			return doubt
		default:
			w.add(p.kind, f, w.shareOf(w.q, f))
			ways++
		}
	}
	return doubt
}

// addUsual returns why it has no example for a share, or 0.
func (w *who) addUsual(p *person, s Share) logic.Answer {
	if s.Coverage == decide.CoverageNone {
		return 0
	}
	name, rule, answer := w.example(w.q, &p.usual, true)
	if answer != logic.Found {
		return max(answer, logic.Opaque)
	}
	w.add(p.kind, &find{p.usual, name, rule}, s)
	return 0
}

func (w *who) add(kind Kind, f *find, s Share) {
	h := Holder{Kind: kind, Share: s, Needs: w.needs(f.Identity), Example: w.q.about(f.Identity, f.topic)}
	h.Allow, w.shown[f.rule] = f.rule, true
	w.Holders.Holders = append(w.Holders.Holders, h)
}

// explainStop looks for what keeps p, which gets nothing, from a request that the ordinary rules allow.
// It also takes p as it was before it was narrowed.
func (w *who) explainStop(p, free *person) {
	id, witness, ok := w.granted(p, p.admitted)
	if !ok {
		if id, witness, ok = w.granted(free, logic.True); !ok {
			return
		}
	}
	w.addStop(p.kind, id, witness.Topic)
}

func (w *who) addStop(kind Kind, id decide.Identity, name string) {
	stop := Stop{Kind: kind, Example: w.q.about(id, name), Needs: w.needs(id), Scope: dsl.Connect}
	d := w.connect(id)
	if d.Allowed() {
		stop.Scope, d = analysis.Review(w.q.Request), w.judge(w.q, id, name)
	}
	stop.Rule = w.policy.Rule(d.Rule())
	w.Stops = append(w.Stops, stop)
}

// granted looks for a request of p that the ordinary rules allow.
func (w *who) granted(p *person, premise logic.Formula) (decide.Identity, logic.Witness, bool) {
	for o := range w.live(w.q.granting, dsl.Allow, p.holding()) {
		if id, witness, answer := p.find(w.asks(w.q), w.decides(o, &p.Client), premise); answer == logic.Found || w.Work < 0 {
			return id, witness, answer == logic.Found
		}
	}
	return decide.Identity{}, logic.Witness{}, false
}

// strangers adds what a user of no particular name gets, and what each rule gives to other names.
func (w *who) strangers(p *person) {
	var anyone *analysis.Rule
	if p.entry == logic.Found {
		s, doubt := w.share(w.q, &p.usual)
		if doubt = max(doubt, w.addUsual(p, s)); doubt != 0 {
			w.Doubts = append(w.Doubts, Doubt{Kind: p.kind, Why: doubt})
		}
		if s.Coverage == decide.CoverageFull {
			return
		}
		if s.Coverage == decide.CoveragePartial && doubt == 0 {
			anyone = w.Holders.Holders[len(w.Holders.Holders)-1].Allow
		}
	}
	w.eachGrant(p, func(o *outcome) (*find, logic.Answer) {
		f, answer := p.gain(w.q, o)
		if f != nil && f.rule == anyone && f.ClientID == p.usual.ClientID && f.Address == p.usual.Address &&
			w.shareOf(w.q, f).Coverage != decide.CoverageFull {
			return nil, logic.None // the same again, for another name
		}
		return f, answer
	})
}

// supplied adds what each rule gives only to a client with traits that the file does not give it.
func (w *who) supplied(p *person) {
	as := func(name string, open logic.Parts) *logic.Client {
		return &logic.Client{Identity: w.identity(name), Open: p.Open &^ open}
	}
	works := func(o *outcome, c *logic.Client, admitted logic.Formula) logic.Formula {
		return w.pinned(w.table.And(w.beats(o, c, false), w.allowedBy(w.q.refusing, dsl.Allow, c), admitted), c)
	}
	search := func(o *outcome, premises ...logic.Formula) (*find, logic.Answer) {
		for {
			f, answer := p.way(w.q, o, premises...)
			if f == nil || w.needs(f.Identity).hasTraits() {
				return f, answer
			}
			if !w.knows(f.User) {
				return nil, logic.None // strangers has it
			}
			// The file's traits were enough for this user.
			listed := as(f.User, ownNames)
			lemma := w.table.And(w.table.Named(dsl.User, f.User), works(o, listed, w.admits(listed))).Not()
			if slices.Contains(premises, lemma) {
				return nil, logic.Opaque
			}
			premises = append(premises, lemma)
		}
	}
	bare := &logic.Client{Identity: p.Identity, Open: p.Open &^ logic.Traits}
	admitted := w.admits(bare)
	w.eachGrant(p, func(o *outcome) (*find, logic.Answer) {
		f, answer := search(o, works(o, bare, admitted).Not())
		if answer == logic.None && !w.shown[o.Rule] { // one trait may undo what another, from the file, denies
			return search(o)
		}
		return f, answer
	})
}

func (w *who) eachGrant(p *person, search func(*outcome) (*find, logic.Answer)) {
	for _, o := range paced(w.Review, w.q.granting.all) {
		if !o.allows() {
			continue
		}
		var f *find
		answer := logic.OutOfWork
		if w.Work >= 0 {
			f, answer = search(o)
		}
		if f != nil {
			w.add(p.kind, f, w.shareOf(w.q, f))
		} else if isDoubt(answer) {
			w.Doubts = append(w.Doubts, Doubt{Kind: p.kind, Rule: o.Rule, Why: answer})
		}
	}
}
