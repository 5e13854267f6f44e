package aclserver

import (
	"crypto/subtle"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"os"
	"strings"

	"github.com/topicacl/topicacl/broker/internal/aclserver/route"
	"github.com/topicacl/topicacl/broker/internal/gate"
)

const maxBody = 2 << 20

type handler struct {
	gate   *gate.Gate
	routes []route.Route
	token  string
	log    *slog.Logger
}

func (h *handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	reply := route.JSON(`{"result":"deny"}`)
	name, _, _ := strings.Cut(strings.TrimLeft(r.URL.Path, "/"), "/")
	if name == "healthz" || name == "readyz" && h.gate.Ready() {
		reply = route.Text("ok\n")
	} else if name == "readyz" {
		reply.Status = http.StatusServiceUnavailable
	}
	for _, rt := range h.routes {
		if rt.Name != name {
			continue
		}
		var fault *route.Fault
		if reply, fault = h.answer(rt, w, r); fault != nil {
			h.log.Warn("bad request", "route", rt.Name, "error", fault.Err)
			reply = rt.Deny(*fault)
		}
	}
	w.Header().Set("Content-Type", reply.Type)
	w.WriteHeader(reply.Status)
	_, _ = io.WriteString(w, reply.Body)
}

func (h *handler) answer(rt route.Route, w http.ResponseWriter, r *http.Request) (reply route.Reply, fault *route.Fault) {
	defer func() {
		if p := recover(); p != nil {
			fault = &route.Fault{Status: http.StatusInternalServerError, Err: fmt.Errorf("panic: %v", p)}
		}
	}()
	token, ok := strings.CutPrefix(r.Header.Get("Authorization"), "Bearer ")
	if !ok {
		_, token, _ = r.BasicAuth()
	}
	answer := rt.Answers[r.URL.Path]
	switch {
	case h.token != "" && subtle.ConstantTimeCompare([]byte(token), []byte(h.token)) != 1:
		return reply, &route.Fault{Status: http.StatusUnauthorized, Err: errors.New("the token is missing or wrong")}
	case answer == nil:
		return reply, &route.Fault{Status: http.StatusNotFound, Err: errors.New("no such path")}
	case r.Method != http.MethodPost:
		return reply, &route.Fault{Status: http.StatusMethodNotAllowed, Err: errors.New("the method is not POST")}
	}
	body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxBody))
	if err == nil {
		reply, err = answer(h.gate, r.Header, string(body))
	}
	if err != nil {
		return reply, &route.Fault{Status: http.StatusBadRequest, Err: err}
	}
	return reply, nil
}

func readToken(path string) (string, error) {
	if path == "" {
		return "", nil
	}
	data, err := os.ReadFile(path)
	token := strings.TrimSpace(string(data))
	if err == nil && token == "" {
		err = fmt.Errorf("%s: the file has no token", path)
	}
	return token, err
}
