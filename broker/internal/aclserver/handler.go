package aclserver

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"runtime/debug"
	"strings"

	"github.com/topicacl/topicacl/broker/internal/aclserver/route"
	"github.com/topicacl/topicacl/broker/internal/aclserver/vernemq"
	"github.com/topicacl/topicacl/internal/files/textfile"
)

// ServeHTTP does without a ServeMux, whose redirects, 404 and 405 are no denials to EMQX.
func (s *server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	caller := connOf(r)
	caller.enter(answering)
	reply := s.reply(caller, r)
	if s.draining.Load() {
		s.finish(w, caller, r, reply)
		return
	}
	// A broker reads the reply only when it has sent all of its request.
	if _, err := io.Copy(io.Discard, r.Body); err != nil {
		w.Header().Set("Connection", "close")
	}
	describe(reply, w.Header())
	w.WriteHeader(reply.Status)
	_, _ = io.WriteString(w, reply.Body)
}

func (s *server) reply(caller *conn, r *http.Request) route.Reply {
	rt := s.find(r)
	if rt == &s.unknown && isProbe(r) {
		return s.probe(r.URL.Path)
	}
	reply, fault := s.answer(rt, caller, r)
	if fault != nil {
		return s.refuse(rt, caller, *fault)
	}
	return s.unlessAuditing(rt, reply)
}

func (s *server) unlessAuditing(rt *route.Route, reply route.Reply) route.Reply {
	if s.gate.Audit && rt.Abstain != nil {
		return *rt.Abstain
	}
	return reply
}

func describe(reply route.Reply, header http.Header) {
	header["Content-Type"] = []string{reply.Type}
	switch reply.Status {
	case http.StatusUnauthorized:
		header.Set("WWW-Authenticate", "Bearer")
	case http.StatusMethodNotAllowed:
		header.Set("Allow", http.MethodPost)
	}
}

// find returns the route in whose terms to reply, even if the path is wrong.
func (s *server) find(r *http.Request) *route.Route {
	name, _, _ := strings.Cut(strings.TrimLeft(r.URL.Path, "/"), "/")
	if rt := s.routes[name]; rt != nil {
		return rt
	}
	if r.Header[vernemq.HookHeader] != nil {
		return s.routes["vernemq"]
	}
	return &s.unknown
}

// isProbe reports whether a request asks nothing about a client. Such a one may have a 404, so
// that a mistyped health check does not pass. EMQX sends Keep-Alive with all of its own.
func isProbe(r *http.Request) bool {
	if r.Method != http.MethodGet && r.Method != http.MethodHead {
		return false
	}
	return r.URL.Path == "/healthz" || r.URL.Path == "/readyz" ||
		r.URL.RawQuery == "" && r.ContentLength == 0 && r.Header["Keep-Alive"] == nil
}

func (s *server) probe(path string) route.Reply {
	status, text := http.StatusOK, "ok"
	switch {
	case path == "/healthz":
	case path != "/readyz":
		status, text = http.StatusNotFound, "no such path"
	case s.draining.Load():
		status, text = http.StatusServiceUnavailable, "stopping"
	case !s.gate.Ready():
		status, text = http.StatusServiceUnavailable, errNoPolicy.Error()
	}
	reply := route.Text(text + "\n")
	reply.Status = status
	return reply
}

func (s *server) refuse(rt *route.Route, caller *conn, fault route.Fault) route.Reply {
	s.faults.refused(rt.Name, caller, fault)
	return s.unlessAuditing(rt, rt.Deny(fault))
}

var (
	errBrowser  = errors.New("the request has an Origin header, or is a GET with Accept-Language, as a web page's would")
	errNotPost  = errors.New("the method is not POST")
	errNoPolicy = errors.New("there is no policy yet")
	errNoAudit  = errors.New("--audit cannot serve RabbitMQ, whose protocol has no way to give no opinion; use --record with a policy that allows all")
	errPanic    = errors.New("internal error")
)

func fail(status int, err error) *route.Fault { return &route.Fault{Status: status, Err: err} }

func (s *server) answer(rt *route.Route, caller *conn, r *http.Request) (reply route.Reply, fault *route.Fault) {
	defer func() {
		if p := recover(); p != nil {
			s.faults.warn("panic", caller, "value", p, "stack", string(debug.Stack()))
			fault = fail(http.StatusInternalServerError, errPanic)
		}
	}()
	answer, fault := s.admit(rt, caller, r)
	if fault != nil {
		return reply, fault
	}
	body, err := readBody(rt, caller, r)
	if err == nil {
		reply, err = answer(s.gate.Gate, r.Header, body)
	}
	switch {
	case err == nil:
		return reply, nil
	case errors.Is(err, errTooLarge):
		return reply, fail(http.StatusRequestEntityTooLarge, err)
	case errors.Is(err, errBusy):
		return reply, fail(http.StatusServiceUnavailable, err)
	case errors.Is(err, os.ErrDeadlineExceeded):
		return reply, fail(http.StatusRequestTimeout, err)
	}
	return reply, fail(http.StatusBadRequest, err)
}

// isBrowser keeps web pages out. Any page can have a browser ask a loopback port, and by changing
// the address of its own name can read the reply. But a browser names the origin in every POST,
// and the user's languages in every GET.
func isBrowser(r *http.Request) bool {
	return r.Header["Origin"] != nil || r.Method == http.MethodGet && r.Header["Accept-Language"] != nil
}

// admit checks all that comes before the body.
func (s *server) admit(rt *route.Route, caller *conn, r *http.Request) (route.Answer, *route.Fault) {
	if isBrowser(r) {
		return nil, fail(http.StatusForbidden, errBrowser)
	}
	credentials := s.credentials.Load()
	if err := credentials.checkCertificate(caller); err != nil {
		return nil, fail(http.StatusForbidden, err)
	}
	if err := credentials.checkToken(r); err != nil {
		return nil, fail(http.StatusUnauthorized, err)
	}
	answer := rt.Answers[r.URL.Path]
	switch {
	case answer == nil:
		return nil, fail(http.StatusNotFound, fmt.Errorf("no such path: %s", textfile.Quote(r.URL.Path)))
	case s.gate.Audit && rt.OnlyEnforces:
		return nil, fail(http.StatusNotImplemented, errNoAudit)
	case r.Method != http.MethodPost && (r.Method != http.MethodGet || !rt.TakesGET):
		return nil, fail(http.StatusMethodNotAllowed, errNotPost)
	}
	caller.trusted.Store(true)
	if !s.gate.Ready() {
		return nil, fail(http.StatusServiceUnavailable, errNoPolicy)
	}
	return answer, nil
}
