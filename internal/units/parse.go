// Package units reads quantities as users type them, and writes them as people read them.
package units

import (
	"errors"
	"math"
	"regexp"
	"strconv"
	"strings"
)

var (
	groupedDigits = regexp.MustCompile(`^\d{1,3}([,_]\d{3})+$`)
	decimal       = regexp.MustCompile(`^(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,2})?$`)
	bandwidth     = regexp.MustCompile(`^([\d.]+) ?([kKmMgGtT]?)(bit|bit/s|bps)$`)
)

func parseDecimal(text string) (float64, bool) {
	value, err := strconv.ParseFloat(text, 64)
	return value, err == nil && decimal.MatchString(text)
}

// ParseCount reads a whole number up to 2^53, written like 1000000, 1,000,000, 1e6 or 2^20.
func ParseCount(text string) (uint64, error) {
	if groupedDigits.MatchString(text) {
		text = strings.NewReplacer(",", "", "_", "").Replace(text)
	}
	exponent, isPower := strings.CutPrefix(text, "2^")
	value, ok := parseDecimal(exponent)
	if isPower {
		value = math.Exp2(value)
	}
	// 1.000 is a thousand in much of the world, so a point needs an exponent.
	ambiguous := strings.Contains(text, ".") && !strings.ContainsAny(text, "eE")
	if !ok || ambiguous || value != math.Trunc(value) || value > 1<<53 {
		return 0, errors.New("want a whole number like 1000000, 1e6 or 2^20")
	}
	return uint64(value), nil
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
	numerator, topOK := parseDecimal(top)
	denominator, bottomOK := parseDecimal(bottom)
	if !topOK || !bottomOK || denominator == 0 {
		return 0, errors.New("want a ratio like 0.25, 1/4 or 25%")
	}
	return numerator / denominator, nil
}

// ParseBandwidth reads bits a second, written like 100Mbit, 2.5Gbit/s or 500kbps.
func ParseBandwidth(text string) (float64, error) {
	if match := bandwidth.FindStringSubmatch(text); match != nil {
		if value, ok := parseDecimal(match[1]); ok && value > 0 {
			return value * map[string]float64{"": 1, "k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12}[strings.ToLower(match[2])], nil
		}
	}
	return 0, errors.New("want bits a second, above 0, like 100Mbit or 1Gbit")
}
