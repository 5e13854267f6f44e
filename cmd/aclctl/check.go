package main

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/internal/analysis"
	"github.com/topicacl/topicacl/internal/analysis/explain"
	"github.com/topicacl/topicacl/internal/program/request"
)

func newCheckCommand() *cobra.Command {
	var (
		policy        policyFlags
		asked         requestFlags
		batch, asJSON bool
	)
	cmd := &cobra.Command{
		Use:   "check --policy FILE [flags] (OPERATION [TOPIC] | --batch)",
		Short: "Say whether a policy allows a request",
		Long: `Check says whether a policy allows a request. OPERATION is publish, receive or
subscribe, with a topic, or the name of a scope without topics, such as Connect.
It exits 0 on allow, 1 on deny and 2 on an error.

A client that the Connect rules refuse is denied everything. If a user, client id or
address that the request leaves out could get it in, the other rules decide, with a note.

With --batch it reads one JSON request a line from standard input, and answers one
a line. Only "op" is required, and blank lines are skipped:

  {"op":"subscribe","topic":"a/#","user":"ana","client_id":"gw-7","tags":["T"],"groups":["G"]}
  {"allowed":false,"reason":"partial","rule":"NoSecrets","coverage":"partial"}
  {"op":"publish","topic":"a/b","retain":true,"attributes":{"site":"north"},"address":"10.1.2.3"}
  {"allowed":true,"reason":"rule","rule":"OwnSite"}

"reason" is rule, default, invalid or partial. A line that is not a request is
denied as invalid with an "error" field, and makes the exit code 2; otherwise it is 0.`,
		Example: `  aclctl check --policy examples/policy.lot --users examples/users.json --user ana publish plant/1/setpoint
  aclctl check --policy examples/policy.lot --tag Operator subscribe 'plant/#'
  aclctl check --policy examples/policy.lot --batch < requests.jsonl`,
		ValidArgsFunction: completeOperation,
		RunE: func(cmd *cobra.Command, args []string) error {
			var req request.Request
			var err error
			if !batch {
				req, err = asked.request(cmd, args)
			} else if len(args) > 0 || asked.given() {
				err = usageError(cmd, "with --batch, each line of standard input gives the client and the operation")
			}
			if err != nil {
				return err
			}
			c, err := newChecker(cmd, policy)
			if err != nil {
				return err
			}
			if batch {
				return c.batch()
			}
			return c.one(req, asJSON)
		},
	}
	policy.register(cmd)
	asked.register(cmd)
	cmd.Flags().BoolVar(&batch, "batch", false, "answer JSON requests from standard input")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print the answer as --batch does")
	return cmd
}

// A checker answers requests. It loads the rules' trees only if the judge asks for them.
type checker struct {
	cmd    *cobra.Command
	engine *decide.Engine
	judge  explain.Judge
	noted  [2]bool // of admission, and of $CONTROL
}

func newChecker(cmd *cobra.Command, flags policyFlags) (*checker, error) {
	files, err := flags.read(cmd)
	if err != nil {
		return nil, err
	}
	eng, warnings, err := files.Engine()
	printWarnings(cmd, warnings...)
	return &checker{cmd: cmd, engine: eng, judge: explain.Judge{Policy: func() *analysis.Policy {
		p, _ := files.Load() // The engine has accepted the same bytes.
		return p
	}}}, err
}

// ask prints the first note of each kind.
func (c *checker) ask(client *decide.Client, req request.Request) (d decide.Decision, refused bool) {
	d, refused, note := c.judge.Ask(client, req)
	for i, note := range []string{note, explain.ControlNote(client, req, d)} {
		if note != "" && !c.noted[i] {
			c.noted[i] = true
			fmt.Fprintln(c.cmd.ErrOrStderr(), "note:", note)
		}
	}
	return d, refused
}

func (c *checker) one(req request.Request, asJSON bool) (err error) {
	out, client := c.cmd.OutOrStdout(), c.engine.Client(req.Identity())
	d, refused := c.ask(client, req)
	if asJSON {
		err = newJSONEncoder(out).Encode(req.Answer(d))
	} else {
		_, err = fmt.Fprintln(out, describeDecision(d, refused, !refused && explain.OverLimit(client, req, d)))
	}
	if err == nil && !d.Allowed() {
		return errFinding
	}
	return err
}

// describeDecision returns "allow" or "deny", and why.
func describeDecision(d decide.Decision, refused, overLimit bool) string {
	verdict, why := "deny", "no rule gives a verdict"
	if d.Allowed() {
		verdict = "allow"
	}
	switch d.Reason() {
	case decide.ReasonDefault:
		if overLimit {
			why = "the filter takes SubscribeFilter more than its limit of work to judge"
		}
	case decide.ReasonRule:
		why = "rule " + d.Rule()
	case decide.ReasonInvalid:
		why = "not a valid MQTT topic or filter for this operation"
	case decide.ReasonPartial:
		if why = "only some of the filter's topics are allowed"; d.Rule() != "" {
			why += "; see rule " + d.Rule()
		}
	}
	if refused {
		why = strings.Replace(why, "no rule gives a verdict", "no Connect rule gives a verdict", 1) + ": the client cannot connect"
	}
	return verdict + " (" + why + ")"
}

// batch answers bad lines too, so that the nth answer is to the nth request.
func (c *checker) batch() error {
	cmd := c.cmd
	out := bufio.NewWriter(cmd.OutOrStdout())
	answers := newJSONEncoder(out)
	// The answers so far are sent before it waits for more requests, so that a program can converse
	// with aclctl, while a file is answered in large writes.
	requests := request.NewReader(watchedReader{cmd.InOrStdin(), out.Flush})
	var outcome error
	for {
		var answer request.Answer
		req, err := requests.Read()
		var bad *request.LineError
		switch {
		case err == nil:
			d, _ := c.ask(c.engine.Client(req.Identity()), req)
			answer = req.Answer(d)
		case errors.As(err, &bad):
			printError(cmd.ErrOrStderr(), bad)
			answer, outcome = request.Refusal(bad), errReported
		case errors.Is(err, io.EOF):
			if err := out.Flush(); err != nil {
				return err
			}
			return outcome
		default:
			return err
		}
		if err := answers.Encode(answer); err != nil {
			return err
		}
	}
}
