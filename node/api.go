package node

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"math"
	"net"
	"net/http"
	"strconv"
	"time"

	"github.com/prometheus/client_golang/prometheus/promhttp"
	"golang.org/x/net/netutil"
)

const (
	maxAPIConnections = 512
	apiTimeout        = 10 * time.Second
	defaultBlockLimit = 1000
)

func listenAPI(addr string) (net.Listener, error) {
	listener, err := net.Listen("tcp", addr)
	if err != nil {
		return nil, fmt.Errorf("cannot serve the API on %.200q, which must be a free HOST:PORT: %w", addr, err)
	}
	return netutil.LimitListener(listener, maxAPIConnections), nil
}

func (n *Node) serveAPI(ctx context.Context) error {
	routes := http.NewServeMux()
	routes.HandleFunc("GET /v1/status", n.getStatus)
	routes.HandleFunc("POST /v1/tx", n.postTx)
	routes.HandleFunc("GET /v1/blocks", n.getBlocks)
	routes.Handle("GET /metrics", promhttp.HandlerFor(n.metrics.registry, promhttp.HandlerOpts{}))
	server := &http.Server{
		// Any web page could otherwise post to a node on its reader's loopback.
		Handler:     http.NewCrossOriginProtection().Handler(routes),
		ReadTimeout: apiTimeout, WriteTimeout: apiTimeout, MaxHeaderBytes: 16 << 10,
		ErrorLog: slog.NewLogLogger(n.log.Handler(), slog.LevelWarn),
	}
	defer context.AfterFunc(ctx, func() { _ = server.Close() })()
	if err := server.Serve(n.api); !errors.Is(err, http.ErrServerClosed) {
		return fmt.Errorf("serving the API: %w", err)
	}
	return nil
}

type statusReply struct {
	Network string   `json:"network"`
	State   state    `json:"state"`
	Step    uint64   `json:"step"`
	Height  uint64   `json:"height"`
	Weight  uint64   `json:"weight"`
	Peers   int      `json:"peers"`
	Pending int      `json:"pending"`
	Addrs   []string `json:"addrs"`
}

type txReply struct {
	ID     string `json:"id"`
	Status string `json:"status"`
	Height uint64 `json:"height,omitempty"`
}

type blockReply struct {
	Height uint64   `json:"height"`
	ID     string   `json:"id"`
	Step   uint64   `json:"step"`
	Txs    [][]byte `json:"txs"`
}

type errorReply struct {
	Error string `json:"error"`
}

func beginJSON(w http.ResponseWriter, code int) {
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.WriteHeader(code)
}

func reply[Reply statusReply | txReply | errorReply](w http.ResponseWriter, code int, r Reply) {
	beginJSON(w, code)
	_ = json.NewEncoder(w).Encode(r) // only a client that has gone makes it fail
}

func refuse(w http.ResponseWriter, code int, err error) { reply(w, code, errorReply{err.Error()}) }

func (n *Node) getStatus(w http.ResponseWriter, _ *http.Request) {
	s := statusReply{
		Network: n.genesis.ID().String(), State: stateStarting, Step: n.currentStep(),
		Height: n.store.Durable().Height, Pending: n.pool.size(), Addrs: n.Addrs(),
	}
	s.Peers, _ = n.network.Peers()
	if r := n.latest.Load(); r != nil {
		s.State, s.Weight = r.state, r.Weight
	}
	reply(w, http.StatusOK, s)
}

func (n *Node) postTx(w http.ResponseWriter, r *http.Request) {
	limit := n.genesis.MaxTxSize()
	tx, err := io.ReadAll(http.MaxBytesReader(w, r.Body, int64(limit)))
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
		n.metrics.drop(dropBadTx)
		refuse(w, http.StatusRequestEntityTooLarge, fmt.Errorf("the transaction is too large: it may have %d bytes", limit))
		return
	}
	if err != nil {
		refuse(w, http.StatusBadRequest, err)
		return
	}
	receipt, err := n.Submit(tx)
	switch _, refused := errors.AsType[refusal](err); {
	case errors.Is(err, ErrPoolFull):
		w.Header().Set("Retry-After", fmt.Sprint(int64(math.Ceil(2*n.genesis.Step.Seconds()))))
		refuse(w, http.StatusServiceUnavailable, err)
	case refused:
		refuse(w, http.StatusBadRequest, err)
	case err != nil:
		refuse(w, http.StatusInternalServerError, errStopping)
	case receipt.Height > 0:
		reply(w, http.StatusOK, txReply{receipt.ID.String(), "committed", receipt.Height})
	default:
		reply(w, http.StatusAccepted, txReply{ID: receipt.ID.String(), Status: "pending"})
	}
}

// errStopping keeps the paths in the real cause from clients.
var errStopping = errors.New("the node is stopping: its log has the cause")

func queryCount(r *http.Request, key string, otherwise uint64) (uint64, error) {
	if !r.URL.Query().Has(key) {
		return otherwise, nil
	}
	count, err := strconv.ParseUint(r.URL.Query().Get(key), 10, 63)
	if err != nil || count == 0 {
		return 0, fmt.Errorf("%s must be a whole number of 1 or more", key)
	}
	return count, nil
}

// getBlocks streams, so that a reply of any length takes little memory.
func (n *Node) getBlocks(w http.ResponseWriter, r *http.Request) {
	from, fromErr := queryCount(r, "from", 1)
	limit, limitErr := queryCount(r, "limit", defaultBlockLimit)
	if err := cmp.Or(fromErr, limitErr); err != nil {
		refuse(w, http.StatusBadRequest, err)
		return
	}
	beginJSON(w, http.StatusOK)
	fmt.Fprint(w, `{"blocks":[`)
	encoder := json.NewEncoder(w)
	for next, end := from, min(from+limit, n.store.Durable().Height+1); next < end; {
		blocks, err := n.Blocks(next, int(min(end-next, defaultBlockLimit)))
		if err != nil || http.NewResponseController(w).SetWriteDeadline(time.Now().Add(apiTimeout)) != nil {
			panic(http.ErrAbortHandler) // a reply that is cut off must not look whole
		}
		for _, b := range blocks {
			if next++; b.Height > from {
				fmt.Fprint(w, ",")
			}
			if encoder.Encode(blockReply{b.Height, b.ID.String(), b.Step, append([][]byte{}, b.Txs...)}) != nil {
				return
			}
		}
	}
	fmt.Fprintln(w, "]}")
}
