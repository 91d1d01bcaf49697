package api

import (
	"errors"
	"fmt"
	"net/http"
	"strconv"

	"github.com/sievebench/sievebench/node/internal/status"
)

type probeReply struct {
	State string `json:"state"`
	Error string `json:"error,omitempty"`
}

func (s *Server) getStatus(w http.ResponseWriter, _ *http.Request) {
	reply(w, http.StatusOK, s.Node.Status())
}

// getHealth asks for the status, so that a node whose store, pool or network is wedged does not answer.
func (s *Server) getHealth(w http.ResponseWriter, _ *http.Request) {
	reply(w, http.StatusOK, probeReply{State: s.Node.Status().State})
}

func (s *Server) getReadiness(w http.ResponseWriter, _ *http.Request) {
	now := s.Node.Status()
	if now.Ready() {
		reply(w, http.StatusOK, probeReply{State: now.State})
		return
	}
	reply(w, http.StatusServiceUnavailable, probeReply{now.State, whyNotReady(now)})
}

func whyNotReady(s status.Status) string { return fmt.Sprintf("the node is %s: %s", s.State, s.Cause) }

func (s *Server) getStep(w http.ResponseWriter, r *http.Request) {
	var last, step status.Step
	var anyHeld, held bool
	if s.LastStep != nil {
		last, anyHeld = s.LastStep()
	}
	switch number, err := strconv.ParseUint(r.PathValue("step"), 10, 64); {
	case r.PathValue("step") == "last":
		step, held = last, anyHeld
	case err != nil:
		refuse(w, http.StatusBadRequest, errors.New(`a step is a whole number of 0 or more, or "last"`))
		return
	case anyHeld:
		step, held = s.Step(number)
	}
	switch {
	case held:
		reply(w, http.StatusOK, step)
	case anyHeld:
		refuse(w, http.StatusNotFound, fmt.Errorf("the node remembers only the recent steps that it has run, of which the last is %d", last.Step))
	default:
		refuse(w, http.StatusNotFound, errors.New("the node has seen no step end since it started"))
	}
}

func (s *Server) getPeers(w http.ResponseWriter, _ *http.Request) {
	reply(w, http.StatusOK, s.Node.Peers())
}
