package api

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/sievebench/sievebench/node/core"
	"github.com/sievebench/sievebench/node/internal/pool"
	"github.com/sievebench/sievebench/node/internal/status"
)

func txPath(tx string) string { return "/v1/tx/" + core.TxID([]byte(tx)).String() }

func TestTransactionsAreAcceptedOrRefusedClearly(t *testing.T) {
	r := start(t, nil)
	largest := r.Genesis.MaxTxSize()
	r.expect("POST /v1/tx", "", http.StatusBadRequest, "0 bytes")
	r.expect("POST /v1/tx", strings.Repeat("x", largest+1), http.StatusRequestEntityTooLarge, fmt.Sprint(largest, " bytes"))
	r.expect("GET /v1/tx", "", http.StatusMethodNotAllowed, "")
	r.check(r.ask("POST /v1/tx", "a", "Sec-Fetch-Site", "cross-site"), http.StatusForbidden, "")
	tx := func(i int) string { return fmt.Sprintf("%0*d", largest, i) }
	_, bytes := pool.Limits(r.Genesis)
	room := bytes / largest
	for i := range room {
		r.expect("POST /v1/tx", tx(i), http.StatusAccepted, `^\{"id":"`+core.TxID([]byte(tx(i))).String()+`","status":"pending"\}`)
	}
	if header, _ := r.expect("POST /v1/tx", tx(room), http.StatusServiceUnavailable, "pool .* is full"); header.Get("Retry-After") != "6" {
		t.Errorf("Retry-After is %q, want two steps", header.Get("Retry-After"))
	}
	r.node.commit([]byte(tx(0)))
	r.expect("POST /v1/tx", tx(0), http.StatusOK, `"status":"committed","height":1`)
	r.expect("POST /v1/tx", tx(room), http.StatusAccepted, "pending")
	must(t, r.node.Close())
	r.expect("POST /v1/tx", "late", http.StatusInternalServerError, "stopping")
}

func TestATransactionIsFoundByItsID(t *testing.T) {
	r := start(t, nil)
	r.expect("GET "+txPath("a"), "", http.StatusNotFound, `"error":`)
	_, posted := r.expect("POST /v1/tx", "a", http.StatusAccepted, "")
	if _, found := r.expect("GET "+txPath("a"), "", http.StatusAccepted, ""); string(found) != string(posted) {
		t.Errorf("found %s, posted %s", found, posted)
	}
	r.node.commit([]byte("a"))
	r.expect("GET /v1/tx/"+strings.ToUpper(core.TxID([]byte("a")).String()), "", http.StatusOK, `"status":"committed","height":1`)
	for _, id := range []string{"a", "abcd", strings.Repeat("g", 64), strings.Repeat("a", 66)} {
		r.expect("GET /v1/tx/"+id, "", http.StatusBadRequest, "64 hexadecimal digits")
	}
}

func TestAClientWaitsForItsOwnTransaction(t *testing.T) {
	r := start(t, nil)
	for _, wait := range []string{"", "30", "-1s", "11m", "soon"} {
		r.expect("POST /v1/tx?wait="+wait, "a", http.StatusBadRequest, "like 30s, of at most 10m")
	}
	r.expect("GET "+txPath("a"), "", http.StatusNotFound, "")
	r.expect("POST /v1/tx?wait=1ms", "a", http.StatusAccepted, "pending")

	posting, getting, other := r.ask("POST /v1/tx?wait=10m", "a"), r.ask("GET "+txPath("a")+"?wait=10m", ""), r.ask("POST /v1/tx?wait=10m", "b")
	await(t, "three waiters", func() bool { return len(r.waiters) == 3 && len(r.node.Pending()) == 2 })
	r.node.commit()
	r.node.commit([]byte("a"))
	r.check(posting, http.StatusOK, `"status":"committed","height":2`)
	r.check(getting, http.StatusOK, `"status":"committed","height":2`)
	r.stop()
	r.check(other, http.StatusAccepted, "pending")
}

func TestAWaitMayOutlastTheTimeForARequest(t *testing.T) {
	r := start(t, func(l *limits) { l.stall = time.Second })
	waiting := r.ask("POST /v1/tx?wait=10m", "a")
	await(t, "the waiter", func() bool { return len(r.waiters) == 1 })
	time.Sleep(r.limits.stall * 5 / 4)
	r.node.commit([]byte("a"))
	r.check(waiting, http.StatusOK, "committed")
}

func TestWaitersPastTheLimitAreRefusedAndOthersServed(t *testing.T) {
	r := start(t, func(l *limits) { l.waiters = 1 })
	waiting := r.ask("POST /v1/tx?wait=10m", "a")
	await(t, "the waiter", func() bool { return len(r.waiters) == 1 })
	r.expect("POST /v1/tx?wait=10m", "b", http.StatusServiceUnavailable, "limit of 1 waiting clients")
	r.expect("GET "+txPath("b"), "", http.StatusNotFound, "")
	r.expect("POST /v1/tx", "b", http.StatusAccepted, "pending")
	r.node.commit([]byte("a"))
	r.check(waiting, http.StatusOK, "committed")
	await(t, "the seat", func() bool { return len(r.waiters) == 0 })
}

func TestAWaiterThatLeavesFreesItsSeat(t *testing.T) {
	r := start(t, nil)
	conn, err := net.Dial("tcp", r.Addr())
	must(t, err)
	fmt.Fprint(conn, "POST /v1/tx?wait=10m HTTP/1.1\r\nHost: node\r\nContent-Length: 1\r\n\r\na")
	await(t, "the waiter", func() bool { return len(r.waiters) == 1 })
	must(t, conn.Close())
	await(t, "the seat", func() bool { return len(r.waiters) == 0 })
}

func TestConnectionsPastTheLimitAreToldSo(t *testing.T) {
	r := start(t, func(l *limits) { l.connections = 1 })
	conn, err := net.Dial("tcp", r.Addr())
	must(t, err)
	await(t, "the connection", func() bool { return r.connections.Load() == 1 })
	r.expect("GET /healthz", "", http.StatusServiceUnavailable, "limit of 1 connections")
	must(t, conn.Close())
	await(t, "room", func() bool { return r.connections.Load() == 0 })
	r.expect("GET /healthz", "", http.StatusOK, "")
}

func TestOnlyAnActiveNodeIsReady(t *testing.T) {
	r := start(t, nil)
	r.node.locked(func() { r.node.status = status.Status{State: "catching_up", Cause: "it is fetching history"} })
	r.expect("GET /healthz", "", http.StatusOK, "catching_up")
	r.expect("GET /readyz", "", http.StatusServiceUnavailable, `"error":"the node is catching_up: it is fetching history"`)
	r.node.locked(func() { r.node.status = status.Status{State: status.Active} })
	r.expect("GET /readyz", "", http.StatusOK, `^\{"state":"active"\}`)
}

func TestNoTransactionIsTakenInSilenceWhileNothingCommits(t *testing.T) {
	r := start(t, nil)
	r.node.locked(func() { r.node.status = status.Status{State: "in_doubt", Cause: "it holds its commits"} })
	r.expect("POST /v1/tx", "a", http.StatusAccepted, `"status":"pending","warning":"the node is in_doubt: it holds its commits"`)
	r.node.locked(func() { r.node.unstarted = pool.ErrUnstarted })
	r.expect("POST /v1/tx", "b", http.StatusServiceUnavailable, "not taken.*has not started")
	r.expect("GET "+txPath("b"), "", http.StatusNotFound, "")
	r.expect("POST /v1/tx", "a", http.StatusAccepted, "warning")
	r.expect("POST /v1/tx", "", http.StatusBadRequest, "0 bytes")
}

func TestAStepIsShownWhileItIsRemembered(t *testing.T) {
	r := start(t, nil)
	r.expect("GET /v1/steps/last", "", http.StatusNotFound, "no step")
	for range 6 {
		r.node.commit()
	}
	r.expect("GET /v1/steps/last", "", http.StatusOK, `^\{"step":6,.*"messages":\[.*"weight":7`)
	r.expect("GET /v1/steps/5", "", http.StatusOK, `^\{"step":5,`)
	for _, step := range []string{"0", "7", "18446744073709551615"} {
		r.expect("GET /v1/steps/"+step, "", http.StatusNotFound, "the last is 6")
	}
	for _, step := range []string{"-1", "1.5", "first", "18446744073709551616"} {
		r.expect("GET /v1/steps/"+step, "", http.StatusBadRequest, "whole number")
	}
}

func TestLimitsFitTheDescriptorsAndLeaveRoomForPlainRequests(t *testing.T) {
	for sockets := 16; sockets < 3000; sockets++ {
		if l := limitsFor(sockets); l.connections+l.refusing > sockets || l.waiters+l.eventReaders+l.blockReaders >= l.connections {
			t.Fatalf("%d sockets give %+v", sockets, l)
		}
	}
	if l := limitsFor(2304); l.connections != 2048 || l.refusing != 256 || l.waiters != 1024 || l.eventReaders != 64 || l.blockReaders != 128 {
		t.Errorf("with plenty, the limits are %+v", l)
	}
}

func TestTheGenesisIsServedAsAFile(t *testing.T) {
	r := start(t, nil)
	_, text := r.expect("GET /v1/genesis", "", http.StatusOK, "")
	var read core.Genesis
	if must(t, json.Unmarshal(text, &read)); read.ID() != r.Genesis.ID() {
		t.Errorf("%s is another network", text)
	}
}

func TestAFileThatIsNotReadyIsRefusedWithTheCause(t *testing.T) {
	r := start(t, nil)
	r.expect("GET /v1/checkpoint", "", http.StatusServiceUnavailable, "too early")
	r.expect("GET /v1/profile", "", http.StatusServiceUnavailable, "too early")
	r.node.commit()
	r.expect("GET /v1/checkpoint", "", http.StatusOK, `"height": 1`)
	r.expect("GET /v1/profile", "", http.StatusOK, `"weight": 7`)
}

func TestBlocksArePaged(t *testing.T) {
	r := start(t, nil)
	r.expect("GET /v1/blocks", "", http.StatusOK, `^\{"blocks":\[\]\}\n$`)
	r.node.commit([]byte("<hello>"), []byte("a"))
	r.node.commit()
	r.node.commit()
	first := `\{"height":1,"id":"010{62}","step":2,"txs":\["PGhlbGxvPg==","YQ=="\]\}\n`
	rest := `\{"height":2,"id":"\w+","step":4,"txs":\[\]\}\n,\{"height":3,.*\}\n`
	for query, want := range map[string]string{
		"": first + "," + rest, "limit=1": first, "from=2&limit=9223372036854775807": rest, "from=4": "", "from=9223372036854775807": "",
	} {
		r.expect("GET /v1/blocks?"+query, "", http.StatusOK, `^\{"blocks":\[`+want+`\]\}\n$`)
	}
	for _, query := range []string{"from=0", "from=-1", "limit=x", "limit=", "from=99999999999999999999"} {
		r.expect("GET /v1/blocks?"+query, "", http.StatusBadRequest, "must be a whole number")
	}

	r.node.locked(func() { r.node.readErr = errors.New("damaged") })
	a := <-r.ask("GET /v1/blocks", "")
	if a.err == nil {
		_, a.err = io.ReadAll(a.body)
	}
	if a.err == nil {
		t.Error("a reply that was cut off looks whole")
	}
}
