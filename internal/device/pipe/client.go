package pipe

import (
	"context"
	"encoding/gob"
	"errors"
	"fmt"
	"io"
	"os/exec"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sievebench/sievebench/dpow"
	"github.com/sievebench/sievebench/hashers"
)

// exitWithin is how long a helper is waited for once it is killed. One that is stuck in a driver may never end.
const exitWithin = time.Second

// Client runs a helper. Its methods are safe for concurrent use, and return as soon as their context ends.
type Client struct {
	// alive ends with the cause of the helper's end.
	alive context.Context
	end   context.CancelCauseFunc
	gone  chan struct{}

	timeout  atomic.Int64
	requests chan request

	mu      sync.Mutex
	lastID  uint64
	pending map[uint64]pending
}

type pending struct {
	reply    chan reply
	watchdog *time.Timer
}

// Start runs a helper, which is killed if it leaves a request unanswered for longer than timeout.
func Start(helper *exec.Cmd, timeout time.Duration) (*Client, error) {
	in, inErr := helper.StdinPipe()
	out, outErr := helper.StdoutPipe()
	if err := errors.Join(inErr, outErr); err != nil {
		return nil, err
	}
	complaints := new(tail)
	if helper.Stderr == nil {
		helper.Stderr = complaints
	}
	helper.WaitDelay = exitWithin
	if err := helper.Start(); err != nil {
		return nil, err
	}
	c := &Client{gone: make(chan struct{}), requests: make(chan request), pending: map[uint64]pending{}}
	c.alive, c.end = context.WithCancelCause(context.Background())
	c.SetTimeout(timeout)
	context.AfterFunc(c.alive, func() { _ = helper.Process.Kill() }) // it may have ended already
	go c.send(in)
	go func() {
		defer close(c.gone)
		if err := c.receive(out); !errors.Is(err, io.EOF) && !errors.Is(err, io.ErrUnexpectedEOF) {
			c.Stop(fmt.Errorf("the helper's reply cannot be read: %w", err))
		}
		_ = helper.Wait() // the state says the same
		c.Stop(fmt.Errorf("the helper has ended (%v)%s", helper.ProcessState, complaints.lastWords()))
	}()
	return c, nil
}

// SetTimeout applies to later requests.
func (c *Client) SetTimeout(timeout time.Duration) { c.timeout.Store(int64(timeout)) }

// Stop kills the helper. Requests fail with the first cause given.
func (c *Client) Stop(cause error) { c.end(cause) }

// Close stops the helper, and waits a moment for it to be gone.
func (c *Client) Close() {
	c.Stop(errors.New("the device is closed"))
	select {
	case <-c.gone:
	case <-time.After(exitWithin):
	}
}

// Done is closed once the helper is stopped or has ended.
func (c *Client) Done() <-chan struct{} { return c.alive.Done() }

// Err says why Done is closed, or is nil.
func (c *Client) Err() error { return context.Cause(c.alive) }

func (c *Client) send(in io.Writer) {
	encoder := gob.NewEncoder(in)
	for {
		select {
		case r := <-c.requests:
			_ = encoder.Encode(r) // a helper that has ended is noticed by its output, with a better reason
		case <-c.Done():
			return
		}
	}
}

func (c *Client) receive(out io.Reader) error {
	decoder := gob.NewDecoder(out)
	for {
		var r reply
		if err := decoder.Decode(&r); err != nil {
			return err
		}
		if p, found := c.forget(r.ID); found {
			p.reply <- r
		}
	}
}

func (c *Client) forget(id uint64) (pending, bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	p, found := c.pending[id]
	if found {
		p.watchdog.Stop()
		delete(c.pending, id)
	}
	return p, found
}

// ask leaves its watchdog running if ctx ends, or a hang would go unnoticed by callers who never wait that long.
func (c *Client) ask(ctx context.Context, r request) (reply, error) {
	timeout := time.Duration(c.timeout.Load())
	replied := make(chan reply, 1)
	c.mu.Lock()
	c.lastID++
	r.Version, r.ID = version, c.lastID
	c.pending[r.ID] = pending{replied, time.AfterFunc(timeout, func() { c.Stop(fmt.Errorf("it hangs: no answer in %v", timeout)) })}
	c.mu.Unlock()

	for requests := c.requests; ; {
		select {
		case requests <- r:
			requests = nil
		case answer := <-replied:
			if answer.Error != "" {
				return reply{}, errors.New(answer.Error)
			}
			return answer, nil
		case <-c.Done():
			c.forget(r.ID)
			return reply{}, c.Err()
		case <-ctx.Done():
			if requests != nil {
				c.forget(r.ID)
			}
			return reply{}, ctx.Err()
		}
	}
}

// List asks for the helper's devices.
func (c *Client) List(ctx context.Context) (Inventory, error) {
	answer, err := c.ask(ctx, request{})
	return answer.Inventory, err
}

// Configure chooses the device, and builds its kernels.
func (c *Client) Configure(ctx context.Context, s Setup) error {
	_, err := c.ask(ctx, request{Setup: &s})
	return err
}

// Subtrees sets out[i] to node first+i of row height. If any of its calls beats least, it returns the least one.
func (c *Client) Subtrees(ctx context.Context, out []hashers.Node, seed hashers.Node, height int, first uint64, least hashers.Node) (hashers.Ticket, bool, error) {
	harvest, err := c.order(ctx, out, Order{Seed: seed, Height: height, Count: len(out), First: first, Least: least})
	return harvest.Ticket, harvest.Found, err
}

// Nodes sets out[i] to node indices[i] of row height.
func (c *Client) Nodes(ctx context.Context, out []hashers.Node, seed hashers.Node, height int, indices []uint64) error {
	_, err := c.order(ctx, out, Order{Seed: seed, Height: height, Count: len(out), Indices: indices})
	return err
}

func (c *Client) order(ctx context.Context, out []hashers.Node, o Order) (Harvest, error) {
	answer, err := c.ask(ctx, request{Order: &o})
	if err == nil && len(answer.Harvest.Roots) != len(out) {
		return Harvest{}, fmt.Errorf("it miscounts: it gave %d roots for %d", len(answer.Harvest.Roots), len(out))
	}
	copy(out, answer.Harvest.Roots)
	return answer.Harvest, err
}

// PayToll returns the least n that pays, of count numbers from first.
func (c *Client) PayToll(ctx context.Context, seed hashers.Node, toll dpow.Toll, first, count uint64) (n uint64, found bool, err error) {
	answer, err := c.ask(ctx, request{Toll: &TollOrder{seed, toll, first, count}})
	return answer.Payment.Toll, answer.Payment.Found, err
}

// A tail keeps the end of what a helper writes to standard error. It is read only once the helper has ended.
type tail struct{ text []byte }

func (t *tail) Write(p []byte) (int, error) {
	const kept = 16 << 10
	t.text = append(t.text, p...)
	t.text = t.text[max(0, len(t.text)-kept):]
	return len(p), nil
}

// lastWords prefers the line with which Go begins to report a crash, since a dump of registers ends it.
func (t *tail) lastWords() (words string) {
	for line := range strings.Lines(strings.TrimSpace(string(t.text))) {
		words = fmt.Sprintf(": %.200s", strings.TrimSpace(line))
		if strings.HasPrefix(line, "SIG") || strings.HasPrefix(line, "panic:") || strings.HasPrefix(line, "fatal error:") {
			break
		}
	}
	return words
}
