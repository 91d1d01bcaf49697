package experiment

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/sievebench/sievebench/internal/units"
	"github.com/sievebench/sievebench/results"
)

// A Key is a parameter of a suite.
type Key struct {
	Name string
	Unit results.Unit
	// Parse turns a value as typed into a word, or a number in base units.
	Parse func(string) (string, error)
	// Defaults are as typed. With none the key is left unset, and with several it is swept.
	Defaults []string
}

// Or returns the key with those defaults.
func (k Key) Or(defaults ...string) Key {
	k.Defaults = defaults
	return k
}

func numberKey(name string, unit results.Unit, least, most float64, parse func(string) (float64, error)) Key {
	k := Key{Name: name, Unit: unit}
	k.Parse = func(text string) (string, error) {
		value, err := parse(text)
		if err == nil && !(value >= least && value <= most) {
			err = fmt.Errorf("want %s to %s", k.show(formatNumber(least)), k.show(formatNumber(most)))
		}
		return formatNumber(value), err
	}
	return k
}

func formatNumber(value float64) string { return strconv.FormatFloat(value, 'f', -1, 64) }

func asFloat(parse func(string) (uint64, error)) func(string) (float64, error) {
	return func(text string) (float64, error) {
		n, err := parse(text)
		return float64(n), err
	}
}

// Count is a key that takes a whole number.
func Count(name string, least, most float64) Key {
	return numberKey(name, "", least, most, asFloat(units.ParseCount))
}

// Size is a key that takes bytes.
func Size(name string, least, most float64) Key {
	return numberKey(name, results.Bytes, least, most, asFloat(units.ParseSize))
}

// Ratio is a key that takes a number like 0.25 or 25%.
func Ratio(name string, least, most float64) Key {
	return numberKey(name, "", least, most, units.ParseRatio)
}

// Rate is a key that takes a number a second.
func Rate(name string, most float64) Key {
	return numberKey(name, results.PerSecond, 0, most, units.ParseRate)
}

// Bandwidth is a key that takes bits a second.
func Bandwidth(name string, least, most float64) Key {
	return numberKey(name, results.BitsPerSecond, least, most, units.ParseBandwidth)
}

// Duration is a key that takes a time, and holds it in seconds.
func Duration(name string, least, most time.Duration) Key {
	return numberKey(name, results.Seconds, least.Seconds(), most.Seconds(), func(text string) (float64, error) {
		d, err := units.ParseDuration(text)
		return d.Seconds(), err
	})
}

// Choice is a key that takes one of some words, in either case.
func Choice(name string, words ...string) Key {
	return Key{Name: name, Parse: func(text string) (string, error) {
		if word := strings.ToLower(text); slices.Contains(words, word) {
			return word, nil
		}
		return "", errors.New("want one of " + strings.Join(words, ", "))
	}}
}

// show writes a parsed value for people.
func (k Key) show(value string) string {
	number, err := strconv.ParseFloat(value, 64)
	switch {
	case err != nil:
		return value
	case k.Unit != "":
		return k.Unit.Format(number)
	case number == math.Trunc(number):
		return units.Count(int64(number))
	}
	return units.Number(number)
}

// A Point has a parsed value for each key that is set. One that is not set reads as zero.
type Point map[string]string

// Float returns a number in base units.
func (p Point) Float(key string) float64 {
	value, _ := strconv.ParseFloat(p[key], 64) // its key wrote it
	return value
}

// Int returns a count or a size.
func (p Point) Int(key string) int { return int(p.Float(key)) }

// Uint returns a count that may be as large as a weight.
func (p Point) Uint(key string) uint64 { return uint64(p.Float(key)) }

// Duration returns a time.
func (p Point) Duration(key string) time.Duration {
	return time.Duration(math.Round(p.Float(key) * float64(time.Second)))
}

// String is the same for equal points.
func (p Point) String() string {
	var pairs []string
	for _, key := range slices.Sorted(maps.Keys(p)) {
		pairs = append(pairs, key+"="+p[key])
	}
	return strings.Join(pairs, " ")
}

// describe gives the values of those keys, like "nodes = 4, step = 1 s".
func (p Point) describe(keys []Key) string {
	var pairs []string
	for _, k := range keys {
		pairs = append(pairs, k.Name+" = "+k.show(p[k.Name]))
	}
	return strings.Join(pairs, ", ")
}
