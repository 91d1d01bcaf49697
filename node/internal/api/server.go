// Package api serves a node's HTTP API, which docs/api.md describes.
package api

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"net"
	"net/http"
	"sync/atomic"
	"time"

	"golang.org/x/net/netutil"

	"github.com/sievebench/sievebench/internal/protocol/peerbook"
	"github.com/sievebench/sievebench/node/core"
	"github.com/sievebench/sievebench/node/internal/descriptors"
	"github.com/sievebench/sievebench/node/internal/status"
	"github.com/sievebench/sievebench/results"
)

// Node is what the API needs of a node. Its methods are called concurrently.
type Node interface {
	Status() status.Status
	Peers() peerbook.List
	// Checkpoint and Profile are files. An error says why there is none yet, and is shown to the client.
	Checkpoint() (json.Marshaler, error)
	Profile() (*results.Profile, error)

	// Submit and Find are those of the pool, with its errors. Submit may keep tx.
	Submit(tx []byte) (id core.ID, height uint64, err error)
	Find(id core.ID) (height uint64, known bool, err error)

	// Height counts the durable blocks, and AwaitHeight returns once there are so many, or with an error.
	Height() uint64
	AwaitHeight(ctx context.Context, height uint64) error
	NewChainReader() ChainReader
}

// A ChainReader is the store's: it reads durable blocks one transaction at a time.
type ChainReader interface {
	// Open turns to a block from 1 to Height, and returns it without its transactions.
	Open(height uint64) (core.Commit, error)
	// NextTx returns nil after the last, once the whole block has passed its check.
	NextTx() ([]byte, error)
}

// Config describes a Server.
type Config struct {
	Genesis core.Genesis
	Node    Node
	Metrics http.Handler
	Log     *slog.Logger

	// Step and LastStep find the steps that the node remembers. If they are nil, it has none.
	Step     func(step uint64) (status.Step, bool)
	LastStep func() (status.Step, bool)
}

// farewell is how long replies may take once the node stops.
const farewell = time.Second

// Server answers the clients of one node.
type Server struct {
	Config
	limits                              limits
	listener                            net.Listener
	connections                         atomic.Int64
	waiters, eventReaders, blockReaders seats
	// turns are taken to read and encode a piece of the chain, so that readers leave the processors to the prover.
	turns seats
}

// Listen takes a HOST:PORT. Clients are answered once Serve runs.
func Listen(addr string, c Config) (*Server, error) {
	return listen(addr, c, limitsFor(descriptors.Available().API))
}

func listen(addr string, c Config, l limits) (*Server, error) {
	config := net.ListenConfig{Control: limitUnsent}
	config.SetMultipathTCP(false)
	listener, err := config.Listen(context.Background(), "tcp", addr)
	if err != nil {
		return nil, fmt.Errorf("cannot serve the API on %.200q, which must be a free HOST:PORT: %w", addr, err)
	}
	return &Server{
		Config: c, limits: l, listener: netutil.LimitListener(listener, l.connections+l.refusing), turns: make(seats, l.turns),
		waiters: make(seats, l.waiters), eventReaders: make(seats, l.eventReaders), blockReaders: make(seats, l.blockReaders),
	}, nil
}

// Addr returns the HOST:PORT.
func (s *Server) Addr() string { return s.listener.Addr().String() }

// Close releases the port, for when Serve never runs.
func (s *Server) Close() { _ = s.listener.Close() }

func (s *Server) routes() http.Handler {
	routes := http.NewServeMux()
	routes.HandleFunc("GET /healthz", s.getHealth)
	routes.HandleFunc("GET /readyz", s.getReadiness)
	routes.HandleFunc("GET /v1/status", s.getStatus)
	routes.HandleFunc("GET /v1/steps/{step}", s.getStep)
	routes.HandleFunc("GET /v1/peers", s.getPeers)
	routes.HandleFunc("GET /v1/genesis", s.getGenesis)
	routes.HandleFunc("GET /v1/checkpoint", s.getCheckpoint)
	routes.HandleFunc("GET /v1/profile", s.getProfile)
	routes.HandleFunc("POST /v1/tx", s.postTx)
	routes.HandleFunc("GET /v1/tx/{id}", s.getTx)
	routes.HandleFunc("GET /v1/blocks", s.getBlocks)
	routes.HandleFunc("GET "+eventsPath, s.getEvents)
	routes.Handle("GET /metrics", s.Metrics)
	// Any web page could otherwise post to a node on its reader's loopback.
	return s.receive(http.NewCrossOriginProtection().Handler(routes))
}

// Serve answers until ctx ends. Then waiting clients get their answer, and streams end.
func (s *Server) Serve(ctx context.Context) error {
	server := &http.Server{
		Handler:     s.routes(),
		ReadTimeout: s.limits.stall, WriteTimeout: s.limits.stall, MaxHeaderBytes: 16 << 10,
		ErrorLog:    slog.NewLogLogger(s.Log.Handler(), slog.LevelWarn),
		BaseContext: func(net.Listener) context.Context { return ctx },
		ConnContext: func(ctx context.Context, _ net.Conn) context.Context {
			return context.WithValue(ctx, surplus{}, s.connections.Add(1) > int64(s.limits.connections))
		},
		ConnState: func(_ net.Conn, state http.ConnState) {
			if state == http.StateClosed {
				s.connections.Add(-1)
			}
		},
	}
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(s.listener) }()
	select {
	case err := <-failed:
		return errors.Join(fmt.Errorf("serving the API: %w", err), server.Close())
	case <-ctx.Done():
	}
	grace, cancel := context.WithTimeout(context.WithoutCancel(ctx), farewell)
	defer cancel()
	if server.Shutdown(grace) != nil {
		_ = server.Close() // only the listener could fail to close, and it is closed
	}
	return nil
}

// surplus is the key under which a connection's context says whether it came past the limit.
type surplus struct{}

// receive logs a request, and refuses it if its connection came past the limit.
func (s *Server) receive(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		s.Log.Debug("request", "method", r.Method, "path", r.URL.Path[:min(len(r.URL.Path), 100)], "client", r.RemoteAddr)
		if r.Context().Value(surplus{}) == true {
			w.Header().Set("Connection", "close")
			s.refuseConnection(w, r)
			return
		}
		next.ServeHTTP(w, r)
	})
}

func (s *Server) refuseConnection(w http.ResponseWriter, r *http.Request) {
	err := fmt.Errorf("the node has its limit of %d connections", s.limits.connections)
	if r.URL.Path == eventsPath {
		s.refuseEvents(w, r, err)
	} else {
		s.refuseForNow(w, err)
	}
}

// extend gives the client more time to take the reply.
func (s *Server) extend(w http.ResponseWriter, wait time.Duration) {
	_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(wait + s.limits.stall)) // if the client has gone, so says the next write
}

type errorReply struct {
	Error string `json:"error"`
}

// errStopping keeps the paths in the real cause from clients.
var errStopping = errors.New("the node is stopping: its log has the cause")

func begin(w http.ResponseWriter, code int, contentType string) {
	w.Header().Set("Content-Type", contentType)
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.WriteHeader(code)
}

func reply[Reply any](w http.ResponseWriter, code int, r Reply) {
	begin(w, code, "application/json")
	_ = json.NewEncoder(w).Encode(r) // only a client that has gone makes it fail
}

func refuse(w http.ResponseWriter, code int, err error) { reply(w, code, errorReply{err.Error()}) }

// blockTime is after how long a client that was refused should come back.
func (s *Server) blockTime() time.Duration { return 2 * s.Genesis.Step }

func (s *Server) refuseForNow(w http.ResponseWriter, err error) {
	w.Header().Set("Retry-After", fmt.Sprint(int64(math.Ceil(s.blockTime().Seconds()))))
	refuse(w, http.StatusServiceUnavailable, err)
}
