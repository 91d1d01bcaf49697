package units

import (
	"testing"
	"time"
)

func checkParser[T comparable](t *testing.T, parse func(string) (T, error), good map[string]T, bad ...string) {
	for text, want := range good {
		if got, err := parse(text); err != nil || got != want {
			t.Errorf("%q: got %v, %v", text, got, err)
		}
	}
	for _, text := range append(bad, "", "-1", "NaN", "Inf", "0x10", "1 2") {
		if got, err := parse(text); err == nil {
			t.Errorf("%q was read as %v", text, got)
		}
	}
}

func TestParsers(t *testing.T) {
	checkParser(t, ParseCount, map[string]uint64{"7": 7, "1,000": 1000, "1_000_000": 1e6, "2.5e3": 2500, "2^36": 1 << 36, "1.1k": 1100, "2 M": 2e6}, "0,500", "1m", "1MiB", "1.000", "1,5", "2^99", "1e-1")
	checkParser(t, ParseRatio, map[string]float64{"0.25": 0.25, "1/4": 0.25, "5%": 0.05, "0": 0}, "1/0", "0,9", "1/2%")
	checkParser(t, ParseBandwidth, map[string]float64{"100Mbit": 1e8, "1 Gbit/s": 1e9, "2.5gbps": 2.5e9, "941 Mbits/sec": 941e6, "12.5MB/s": 1e8, "1\u00a0Mb/s": 1e6}, "100", "100MB", "100M", "0Mbit", "1,500 Gbit")
	checkParser(t, ParseSize, map[string]uint64{"65,536": 65536, "64KiB": 65536, "1 MiB": 1 << 20, "1Mi": 1 << 20, "1.5mb": 15e5, "250 B": 250, "2^20": 1 << 20}, "1M", "1,5MB", "1.000", "0.5B", "1Mbit")
	checkParser(t, ParseRate, map[string]float64{"0.5": 0.5, "1/2": 0.5, "1,000": 1000, "200 tx/s": 200, "7015.5 MH/s": 7015.5e6, "22gh/s": 22e9, "123 M calls/s": 123e6, "9.5 kH/s (51.2ms) @ Accel:8": 9500}, "0", "5%", "5m", "7,5 MH/s", "5/min")
	checkParser(t, ParseDuration, map[string]time.Duration{"0": 0, "1m30s": 90 * time.Second, "1.5 ms": 1500 * time.Microsecond, "7d": 168 * time.Hour, "1 day 12h": 36 * time.Hour, "10 Min": 10 * time.Minute}, "30", "1M", "1,5s", "99999w", "1d2")
}

func TestFormats(t *testing.T) {
	for want, got := range map[string]string{
		"1 s": Seconds(0.99996), "1.5 ms": Seconds(0.0015), "0 s": Seconds(0), "3,600 s": Seconds(3600),
		"123 M calls/s": Rate(1.2345e8), "1 Gbit/s": Bandwidth(1e9), "1.07 kB": Bytes(1066),
		"0.0421%": Percent(0.000421), "1.10×": Factor(1.1), "1e-12": Number(1e-12), "2^36": PowerOfTwo(1 << 36),
	} {
		if got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
