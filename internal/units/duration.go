package units

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"strings"
	"time"
)

var durationTerm = regexp.MustCompile(`^([\d.]+)[\s\p{Zs}]*(\p{L}+)[\s\p{Zs}]*`)

const day = 24 * time.Hour

// durationUnit returns 0 for an unknown one. A lone M is among those, since it is a month to some tools.
func durationUnit(name string) time.Duration {
	if name == "M" {
		return 0
	}
	switch strings.ToLower(name) {
	case "ns":
		return time.Nanosecond
	case "us", "µs", "μs":
		return time.Microsecond
	case "ms", "msec":
		return time.Millisecond
	case "s", "sec", "secs", "second", "seconds":
		return time.Second
	case "m", "min", "mins", "minute", "minutes":
		return time.Minute
	case "h", "hr", "hrs", "hour", "hours":
		return time.Hour
	case "d", "day", "days":
		return day
	case "w", "week", "weeks":
		return 7 * day
	}
	return 0
}

// ParseDuration reads what time.ParseDuration does, and also spaces, days, weeks and units in full, like "1 day 12h".
func ParseDuration(text string) (time.Duration, error) {
	text = strings.TrimSpace(text)
	if d, err := time.ParseDuration(text); err == nil {
		return d, nil
	}
	bad := errors.New("want a duration with its unit, like 500ms, 10s, 2h30m or 7d")
	var total float64
	for {
		term := durationTerm.FindStringSubmatch(text)
		if term == nil {
			return 0, bad
		}
		value, ok := parseDecimal(term[1])
		unit := durationUnit(term[2])
		total += value * float64(unit)
		if !ok || unit == 0 || total >= math.MaxInt64 {
			return 0, bad
		}
		text = text[len(term[0]):]
		if text == "" {
			return time.Duration(math.Round(total)), nil
		}
	}
}

// Roughly writes an estimate of a time, like "40 s", "7 min" or "3 days".
func Roughly(d time.Duration) string {
	switch {
	case d < 100*time.Second:
		return fmt.Sprintf("%.0f s", math.Ceil(d.Seconds()))
	case d < 100*time.Minute:
		return fmt.Sprintf("%.0f min", d.Minutes())
	case d < 2*day:
		return fmt.Sprintf("%.0f h", d.Hours())
	}
	return Count(int64(d.Round(day)/day)) + " days"
}
