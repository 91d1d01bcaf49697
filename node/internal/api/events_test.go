package api

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"
)

type stream struct {
	*testing.T
	*bufio.Reader
}

func (r rig) events(query string, header ...string) stream {
	r.Helper()
	a := <-r.ask("GET /v1/events"+query, "", header...)
	if must(r.T, a.err); a.code != http.StatusOK || a.header.Get("Content-Type") != "text/event-stream" {
		r.Fatalf("the stream begins with %d %v", a.code, a.header)
	}
	return stream{r.T, bufio.NewReader(a.body)}
}

func (s stream) line() string {
	s.Helper()
	line, err := s.ReadString('\n')
	must(s, err)
	return line
}

// expect reads the events of some heights, and returns the transactions of the last.
func (s stream) expect(heights ...uint64) [][]byte {
	s.Helper()
	var block struct {
		Height uint64
		Txs    [][]byte
	}
	for _, height := range heights {
		id := s.line()
		for id == ":\n" || id == "\n" {
			id = s.line()
		}
		data, isData := strings.CutPrefix(s.line(), "data: ")
		if must(s, json.Unmarshal([]byte(data), &block)); id != fmt.Sprintf("id: %d\n", height) || !isData || block.Height != height || s.line() != "\n" {
			s.Fatalf("the event is %q %.100q, want height %d", id, data, height)
		}
	}
	return block.Txs
}

func TestEventsComeInOrderFromAnyHeight(t *testing.T) {
	r := start(t, nil)
	for range 3 {
		r.node.commit()
	}
	all, fresh, future, resumed := r.events("?from=1"), r.events(""), r.events("?from=5"), r.events("?from=1", "Last-Event-ID", "2")
	if opening := fresh.line() + fresh.line(); opening != "id: 3\n\n" {
		t.Errorf("a stream that names no height opens with %q", opening)
	}
	all.expect(1, 2, 3)
	r.node.commit()
	r.node.commit()
	all.expect(4, 5)
	fresh.expect(4, 5)
	future.expect(5)
	resumed.expect(3, 4, 5)
	r.expect("GET /v1/events?from=0", "", http.StatusBadRequest, "from must be")
	r.check(r.ask("GET /v1/events", "", "Last-Event-ID", "x"), http.StatusBadRequest, "Last-Event-ID")
	r.expect("HEAD /v1/events", "", http.StatusOK, "^$")
	r.stop()
	if rest, err := io.ReadAll(all); err != nil || strings.Contains(string(rest), "id") {
		t.Errorf("the stream ends with %q, %v", rest, err)
	}
}

func TestATransactionCannotForgeAnEvent(t *testing.T) {
	r := start(t, nil)
	const tx = "\"]}\n\nid: 9\r\ndata: {}\n\n\x1b[2J\xff"
	r.node.commit([]byte(tx))
	r.node.commit()
	s := r.events("?from=1")
	if got := s.expect(1); len(got) != 1 || string(got[0]) != tx {
		t.Errorf("the transaction is %q", got)
	}
	s.expect(2)
}

func TestABlockThatFailsItsCheckNeverBecomesAnEvent(t *testing.T) {
	r := start(t, nil)
	s := r.events("?from=1")
	r.node.locked(func() { r.node.readErr = errors.New("damaged") })
	r.node.commit(make([]byte, 2*piece))
	if text, err := io.ReadAll(s); err == nil || len(text) == 0 || strings.Contains(string(text), "\n\n") {
		t.Errorf("the stream ends with %v, after %d bytes", err, len(text))
	}
}

func TestABrowserThatIsRefusedComesBackToWhereItAsked(t *testing.T) {
	for name, limit := range map[string]func(*limits){
		"clients that read events": func(l *limits) { l.eventReaders = 0 },
		"connections":              func(l *limits) { l.connections = 0 },
	} {
		t.Run(name, func(t *testing.T) {
			r := start(t, limit)
			r.node.commit()
			r.check(r.ask("GET /v1/events", "", "Accept", "text/event-stream"), http.StatusOK, "^: .*limit of 0 "+name+"\nretry: 6000\n\nid: 1\n\n$")
			r.expect("GET /v1/events", "", http.StatusServiceUnavailable, name)
		})
	}
}

func TestAQuietStreamHasAHeartbeat(t *testing.T) {
	r := start(t, func(l *limits) { l.heartbeat = time.Millisecond })
	s := r.events("?from=1")
	if line := s.line(); line != ":\n" {
		t.Errorf("the first line is %q", line)
	}
	r.node.commit()
	s.expect(1)
}

// stall asks for far more than a socket's buffers hold, and reads none of it.
func (r rig) stall(path string) {
	large := make([]byte, 1<<20)
	for range 24 {
		r.node.commit(large)
	}
	conn, err := net.Dial("tcp", r.Addr())
	must(r.T, err)
	r.Cleanup(func() { _ = conn.Close() })
	fmt.Fprintf(conn, "GET %s HTTP/1.1\r\nHost: node\r\n\r\n", path)
	await(r.T, "the first read", func() (read bool) {
		r.node.locked(func() { read = r.node.reads > 0 })
		return read
	})
}

func TestAStalledReaderHoldsOnlyItsSeat(t *testing.T) {
	r := start(t, func(l *limits) { l.eventReaders = 2 })
	r.stall("/v1/events?from=1")
	quick := r.events("?from=25")
	r.expect("GET /v1/events", "", http.StatusServiceUnavailable, "limit of 2 clients that read events")
	r.node.commit()
	quick.expect(25)
}

func TestReadersOfBlocksAreLimitedToo(t *testing.T) {
	r := start(t, func(l *limits) { l.blockReaders = 1 })
	r.stall("/v1/blocks")
	r.expect("GET /v1/blocks?from=99", "", http.StatusServiceUnavailable, "limit of 1 clients that read blocks")
}

func TestAStalledReaderIsDropped(t *testing.T) {
	r := start(t, func(l *limits) { l.stall = time.Second })
	r.stall("/v1/events?from=1")
	await(t, "the seat", func() bool { return len(r.eventReaders) == 0 })
}
