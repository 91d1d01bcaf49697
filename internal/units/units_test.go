package units

import "testing"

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
	checkParser(t, ParseCount, map[string]uint64{"7": 7, "1,000": 1000, "1_000_000": 1e6, "2.5e3": 2500, "2^36": 1 << 36}, "1.000", "1,5", "2^99", "1e-1")
	checkParser(t, ParseRatio, map[string]float64{"0.25": 0.25, "1/4": 0.25, "5%": 0.05, "0": 0}, "1/0", "0,9", "1/2%")
	checkParser(t, ParseBandwidth, map[string]float64{"100Mbit": 1e8, "1 Gbit/s": 1e9, "2.5gbps": 2.5e9}, "100", "100MB", "0Mbit")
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
