package link

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"net"
	"os"
	"slices"
	"time"

	"github.com/sievebench/sievebench/internal/budget"
	"github.com/sievebench/sievebench/internal/stat"
	"github.com/sievebench/sievebench/internal/units"
	"github.com/sievebench/sievebench/results"
)

const (
	pings, burstRounds = 15, 3
	// rampRoundTrips is a duration of which a third is enough for slow start.
	rampRoundTrips = 30
	// A burst is cut to what the link carries in this time.
	longestBurstSeconds = 2
)

// Options say how to measure.
type Options struct {
	// Duration is that of each way's bandwidth. A long round trip lengthens it.
	Duration   time.Duration
	BurstBytes int
	// Progress, if given, hears the stage and about how much of the whole is done, from 0 to 1.
	Progress func(stage string, done float64)
}

// DefaultOptions returns the options of a test with no flags.
func DefaultOptions() Options { return Options{Duration: 3 * time.Second, BurstBytes: 1_000_000} }

type client struct {
	Options
	target   string
	loopback bool
	results.Link
}

// Measure tests the link to the server at a HOST:PORT.
func Measure(ctx context.Context, target string, o Options) (*results.Link, error) {
	switch {
	case o.Duration < MinDuration || o.Duration > MaxDuration:
		return nil, fmt.Errorf("a duration of %v is out of range: use %v to %v", o.Duration, MinDuration, MaxDuration)
	case o.BurstBytes < MinBurst || o.BurstBytes > MaxBurst:
		return nil, fmt.Errorf("a burst of %d bytes is out of range: use %d to %d", o.BurstBytes, MinBurst, MaxBurst)
	}
	c := &client{Options: o, target: target, Link: results.Link{Origin: results.NewOrigin(results.LinkFormat, "sievebench link MULTIADDR")}}
	stages := []struct {
		name string
		run  func(context.Context) error
	}{{"round trip", c.ping}, {"download", c.download}, {"upload", c.upload}, {"burst", c.bursts}}
	for i, stage := range stages {
		if o.Progress != nil {
			o.Progress("Measuring the "+stage.name, float64(i)/float64(len(stages)))
		}
		if err := stage.run(ctx); err != nil {
			return nil, errors.Join(ctx.Err(), fmt.Errorf("cannot measure the %s: %w", stage.name, explain(err)))
		}
	}
	c.Warnings = []string{}
	c.Warn(advise(&c.Link, c.loopback)...)
	return &c.Link, nil
}

func explain(err error) error {
	if op, is := errors.AsType[*net.OpError](err); is && op.Op == "dial" {
		return fmt.Errorf("%w. Is sievebench link --listen running there, and does the firewall let it be reached?", err)
	}
	switch {
	case errors.Is(err, os.ErrDeadlineExceeded):
		return fmt.Errorf("the other side was silent or too slow for %v", grace)
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
		return errors.New("the other side hung up: is it sievebench link --listen, and still running?")
	}
	return err
}

// run opens a connection for one test.
func (c *client) run(ctx context.Context, q request, test func(net.Conn) error) error {
	conn, err := (&net.Dialer{Timeout: grace}).DialContext(ctx, "tcp", c.target)
	if err != nil {
		return err
	}
	defer closeWith(ctx, conn)()
	addr, isTCP := conn.RemoteAddr().(*net.TCPAddr)
	c.loopback = isTCP && addr.IP.IsLoopback()
	if err := open(conn, q); err != nil {
		return err
	}
	return test(conn)
}

func open(conn net.Conn, q request) error {
	if err := conn.SetDeadline(time.Now().Add(grace)); err != nil {
		return err
	}
	if _, err := conn.Write(q.encode()); err != nil {
		return err
	}
	if err := readGreeting(conn); err != nil {
		return err
	}
	verdict, err := readByte(conn)
	if err != nil {
		return err
	}
	if verdict != ready {
		return errors.New("the other side is busy with another test: try again when that has ended")
	}
	return conn.SetDeadline(time.Now().Add(q.duration() + grace))
}

// since is never 0, though some clocks are too coarse for loopback.
func since(start time.Time) time.Duration { return max(time.Since(start), time.Microsecond) }

func (c *client) ping(ctx context.Context) error {
	return c.run(ctx, request{Test: ping, Millis: uint32(MaxDuration.Milliseconds())}, func(conn net.Conn) error {
		for range pings {
			var theirs int64
			start := time.Now()
			if err := writeByte(conn, ready); err != nil {
				return err
			}
			if err := binary.Read(conn, binary.BigEndian, &theirs); err != nil {
				return err
			}
			took := since(start)
			// The other clock was read somewhere within the round trip, so the shortest says most.
			if len(c.RoundTripSamples) == 0 || took.Seconds()/2 < c.ClockErrorSeconds {
				c.ClockOffsetSeconds, c.ClockErrorSeconds = start.Add(took/2).Sub(time.Unix(0, theirs)).Seconds(), took.Seconds()/2
			}
			c.RoundTripSamples = append(c.RoundTripSamples, took.Seconds())
		}
		c.RoundTripSeconds = stat.Median(c.RoundTripSamples)
		c.Duration = min(max(c.Duration, budget.Duration(rampRoundTrips*c.RoundTripSeconds)), MaxDuration)
		return nil
	})
}

func (c *client) download(ctx context.Context) error {
	return c.run(ctx, request{Test: download, Millis: uint32(c.Duration.Milliseconds())}, func(conn net.Conn) error {
		if err := writeByte(conn, ready); err != nil {
			return err
		}
		f, err := gauge(conn, c.Duration, time.Now)
		if err == nil {
			c.Download, err = f.bitsPerSecond()
		}
		return err
	})
}

func (c *client) upload(ctx context.Context) error {
	return c.run(ctx, request{Test: upload, Millis: uint32(c.Duration.Milliseconds())}, func(conn net.Conn) error {
		go pour(conn, endless) //nolint:errcheck // it ends with the connection, and the read below sees any fault
		var f flow
		err := binary.Read(conn, binary.BigEndian, &f)
		if err == nil {
			c.Upload, err = f.bitsPerSecond()
		}
		return err
	})
}

// bursts takes a new connection for each, since that starts as slowly as one that has been idle for a step.
func (c *client) bursts(ctx context.Context) error {
	c.Bandwidth = min(c.Upload, c.Download)
	c.Link.BurstBytes = min(c.Options.BurstBytes, max(MinBurst, int(longestBurstSeconds*c.Bandwidth/8)))
	for _, way := range []test{burstDown, burstUp} {
		var samples []float64
		for range burstRounds {
			seconds, err := c.burst(ctx, request{way, uint32(MaxDuration.Milliseconds()), uint32(c.Link.BurstBytes)})
			if err != nil {
				return err
			}
			samples = append(samples, seconds)
		}
		c.BurstSeconds = max(c.BurstSeconds, stat.Median(samples))
	}
	return nil
}

func (c *client) burst(ctx context.Context, q request) (seconds float64, err error) {
	sent, answer := int64(1), int64(q.Bytes)
	if q.Test == burstUp {
		sent, answer = 1+int64(q.Bytes), 1
	}
	err = c.run(ctx, q, func(conn net.Conn) error {
		start := time.Now()
		if err := pour(conn, sent); err != nil {
			return err
		}
		err := drain(conn, answer)
		// One byte crossed the other way, to start the burst or to confirm it.
		seconds = max(0, since(start).Seconds()-c.ClockErrorSeconds)
		return err
	})
	return seconds, err
}

func advise(l *results.Link, loopback bool) (warnings []results.Warning) {
	const noticed, slowBurst, unsteady = 0.02, 1.5, 2
	warn := func(code results.WarningCode, values results.Values, text string) {
		warnings = append(warnings, results.Warning{Code: code, Values: values, Text: text})
	}
	if loopback {
		warn("loopback", nil, "The link is this host's loopback, and says nothing of a real one. Run link --listen on another host.")
	}
	if offset := math.Abs(l.ClockOffsetSeconds); offset > l.ClockErrorSeconds+noticed {
		warn("clocks-differ", results.Values{"seconds": offset},
			fmt.Sprintf("The link's two clocks differ by %s, which the reserve must cover. Run NTP on both hosts, and measure again.", units.Seconds(offset)))
	}
	if slowest := slices.Max(l.RoundTripSamples); slowest > unsteady*l.RoundTripSeconds+noticed {
		warn("unsteady-round-trip", results.Values{"seconds": slowest},
			fmt.Sprintf("The link's round trip is unsteady, and reached %s. Stop other traffic, or give that as --rtt.", units.Seconds(slowest)))
	}
	if expected := budget.BurstSeconds(l); l.BurstSeconds > slowBurst*expected+noticed {
		warn("slow-burst", results.Values{"seconds": l.BurstSeconds, "expected_seconds": expected},
			fmt.Sprintf("The link took %s over a burst, where its bandwidth and round trip explain %s. It may lose packets. A plan counts the rest as delay.",
				units.Seconds(l.BurstSeconds), units.Seconds(expected)))
	}
	return warnings
}
