// Package units reads quantities as users type them, and writes them as people read them.
package units

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"
)

var (
	groupedDigits = regexp.MustCompile(`^[1-9]\d{0,2}([,_]\d{3})+$`)
	decimal       = regexp.MustCompile(`^(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,2})?$`)
	quantity      = regexp.MustCompile(`^([\d.,_^]+(?:[eE][-+]?\d+)?) ?(.*)$`)
	bandwidthUnit = regexp.MustCompile(`^([kKmMgGtT]i?)?(?:([bB]its?(?:/s|/sec)?|b/s|bps)|B/s|Bps|[bB]ytes/s(?:ec)?)$`)
	sizeUnit      = regexp.MustCompile(`(?i)^(?:([kmgt]i)b?|([kmgt])b|b|bytes?|)$`)
	// hashcat follows a rate with the time of one batch, in brackets.
	rateUnit = regexp.MustCompile(`^(?:([kKMGTP])|(?i:([kmgtp])?h/s))? ?(?:(?:calls|hashes|tx)?/s)?(?: \(.*)?$`)
)

const largestExact = 1 << 53

func parseDecimal(text string) (float64, bool) {
	value, err := strconv.ParseFloat(text, 64)
	return value, err == nil && decimal.MatchString(text)
}

// splitQuantity divides text into a number, written like 2.5, 1,000, 1e6 or 2^20, and the unit after it.
func splitQuantity(text string) (value float64, unit string, ok bool) {
	parts := quantity.FindStringSubmatch(strings.Join(strings.FieldsFunc(text, unicode.IsSpace), " "))
	if parts == nil {
		return 0, "", false
	}
	number, unit := parts[1], parts[2]
	if groupedDigits.MatchString(number) {
		number = strings.NewReplacer(",", "", "_", "").Replace(number)
		// Before a unit, as in 1,500 MB, the comma may well be a decimal one.
		if unit != "" && strings.Count(parts[1], ",") == 1 {
			return 0, "", false
		}
	}
	exponent, isPower := strings.CutPrefix(number, "2^")
	value, ok = parseDecimal(exponent)
	if isPower {
		value = math.Exp2(value)
	}
	return value, unit, ok && !math.IsInf(value, 0)
}

// multiplier returns what a prefix such as k or Mi stands for, in either case.
func multiplier(prefix string) float64 {
	if prefix == "" {
		return 1
	}
	base, power := 1000.0, strings.Index("kmgtp", strings.ToLower(prefix[:1]))+1
	if len(prefix) > 1 {
		base = 1024
	}
	return math.Pow(base, float64(power))
}

// whole allows for the rounding of a product such as 1.1 × 1000.
func whole(value float64) (uint64, bool) {
	rounded := math.Round(value)
	return uint64(rounded), math.Abs(value-rounded) <= 1e-15*value && rounded <= largestExact
}

// ParseCount reads a whole number up to 2^53, written like 1000000, 1,000,000, 1e6, 1M or 2^20.
func ParseCount(text string) (uint64, error) {
	value, prefix, ok := splitQuantity(text)
	// 1.000 is a thousand in much of the world, so a point needs an exponent or a prefix.
	ambiguous := prefix == "" && strings.Contains(text, ".") && !strings.ContainsAny(text, "eE")
	if ok && !ambiguous && slices.Contains([]string{"", "k", "K", "M", "G", "T"}, prefix) {
		if count, isWhole := whole(value * multiplier(prefix)); isWhole {
			return count, nil
		}
	}
	return 0, errors.New("want a whole number like 1000000, 1e6 or 2^20")
}

// ParseSize reads bytes, written like 65536, 64KiB or 1.5 MB. A kB is 1,000 bytes, and a KiB 1,024.
func ParseSize(text string) (uint64, error) {
	bad := errors.New("want a whole number of bytes like 65536, 64KiB or 1MB")
	value, unit, ok := splitQuantity(text)
	parts := sizeUnit.FindStringSubmatch(unit)
	switch {
	case ok && len(unit) == 1 && strings.ContainsAny(unit, "kKmMgG"):
		return 0, fmt.Errorf("%s may be a power of 1,000 or of 1,024: write %[2]sB or %[2]siB", unit, strings.ToUpper(unit))
	case !ok || parts == nil:
		return 0, bad
	case unit == "":
		if size, err := ParseCount(text); err == nil {
			return size, nil
		}
		return 0, bad
	}
	size, isWhole := whole(value * multiplier(parts[1]+parts[2]))
	if !isWhole {
		return 0, bad
	}
	return size, nil
}

// ParseRate reads a number a second, above 0, written like 500, 2.2e10, 200 tx/s or 7015.9 MH/s.
func ParseRate(text string) (float64, error) {
	value, unit, ok := splitQuantity(text)
	if parts := rateUnit.FindStringSubmatch(unit); ok && parts != nil {
		value *= multiplier(parts[1] + parts[2])
	} else if value = 0; !strings.HasSuffix(text, "%") {
		value, _ = ParseRatio(text) // a failure gives 0
	}
	if value == 0 {
		return 0, errors.New("want a number a second, above 0, like 500, 2.2e10 or 7015.9MH/s")
	}
	return value, nil
}

// ParseRatio reads a number of at least 0, written like 0.25, 1/4 or 25%.
func ParseRatio(text string) (float64, error) {
	if percent, ok := strings.CutSuffix(text, "%"); ok {
		text = percent + "/100"
	}
	top, bottom, isFraction := strings.Cut(text, "/")
	if !isFraction {
		bottom = "1"
	}
	numerator, topOK := parseDecimal(strings.TrimSpace(top))
	denominator, bottomOK := parseDecimal(strings.TrimSpace(bottom))
	if !topOK || !bottomOK || denominator == 0 {
		return 0, errors.New("want a ratio like 0.25, 1/4 or 25%")
	}
	return numerator / denominator, nil
}

// ParseBandwidth reads bits a second, written like 100Mbit, 2.5 Gbit/s or 500kbps, or in bytes like 12.5MB/s.
func ParseBandwidth(text string) (float64, error) {
	value, unit, ok := splitQuantity(text)
	parts := bandwidthUnit.FindStringSubmatch(unit)
	if !ok || parts == nil || value == 0 {
		return 0, errors.New("want bits a second, above 0, like 100Mbit or 1Gbit")
	}
	if inBytes := parts[2] == ""; inBytes {
		value *= 8
	}
	return value * multiplier(parts[1]), nil
}
