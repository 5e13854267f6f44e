// Package check answers the requests of "aclctl check --batch" over HTTP.
package check

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/topicacl/topicacl/broker/internal/aclserver/route"
	"github.com/topicacl/topicacl/gate"
	"github.com/topicacl/topicacl/internal/program/request"
)

// maxLines bounds the reply, which may be far longer than the request.
const maxLines = 10_000

// Route returns the route /v1/check. A filter can take tens of milliseconds to judge, so the
// lines that are left when a request has taken the budget are refused.
func Route(budget time.Duration) route.Route {
	return route.Route{
		Name:         "v1",
		AnswersLines: true,
		Answers: map[string]route.Answer{"/v1/check": func(g *gate.Gate, _ http.Header, body string) (route.Reply, error) {
			return answer(g, body, budget)
		}},
		Deny: func(fault route.Fault) route.Reply {
			var out strings.Builder
			write(&out, request.Refusal(fault.Err))
			return route.Reply{Status: fault.Status, Type: route.JSONType, Body: out.String()}
		},
	}
}

var errOverBudget = errors.New("the lines before this one took too long; send it again")

// answer answers bad lines too, so that the nth answer is to the nth request.
func answer(g *gate.Gate, body string, budget time.Duration) (route.Reply, error) {
	if err := request.CheckEncoding(body); err != nil {
		return route.Reply{}, err
	}
	if strings.Count(strings.TrimSuffix(body, "\n"), "\n") >= maxLines {
		return route.Reply{}, fmt.Errorf("the body has more than %d lines", maxLines)
	}
	var out strings.Builder
	answers, started := 0, time.Now()
	for req, err := range request.All(body) {
		switch {
		case err != nil:
			write(&out, request.Refusal(err))
		case answers > 0 && time.Since(started) >= budget:
			write(&out, request.Refusal(errOverBudget))
		default:
			write(&out, ask(g, req))
		}
		answers++
	}
	reply := route.JSON(out.String())
	if answers == 0 {
		return reply, errors.New("the body has no request")
	} else if answers > 1 {
		reply.Type = "application/x-ndjson"
	}
	return reply, nil
}

func write(out *strings.Builder, a request.Answer) {
	encoder := json.NewEncoder(out)
	encoder.SetEscapeHTML(false)
	_ = encoder.Encode(a) // Strings and a bool cannot fail.
}
