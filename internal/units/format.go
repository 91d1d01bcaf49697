package units

import (
	"fmt"
	"math"
	"math/bits"
	"strconv"
	"strings"

	"github.com/dustin/go-humanize"
)

// Count writes a whole number with thousands separators.
func Count[N int | int64 | uint64](n N) string { return humanize.Comma(int64(n)) }

// PowerOfTwo writes a large power of two as such, and any other number plainly.
func PowerOfTwo(n uint64) string {
	if n > 1<<16 && bits.OnesCount64(n) == 1 {
		return fmt.Sprint("2^", bits.TrailingZeros64(n))
	}
	return fmt.Sprint(n)
}

// Number writes three significant digits, with an exponent only for the very small and the very large.
func Number(x float64) string {
	rounded, size := threeDigits(x), math.Abs(threeDigits(x))
	switch {
	case size != 0 && size < 1e-4, size >= 1e15, math.IsNaN(x):
		return strconv.FormatFloat(x, 'g', 3, 64)
	case size >= 1000:
		return humanize.Commaf(math.Round(x))
	}
	return strconv.FormatFloat(rounded, 'f', -1, 64)
}

func threeDigits(x float64) float64 {
	rounded, _ := strconv.ParseFloat(strconv.FormatFloat(x, 'e', 2, 64), 64) // it reads what it wrote
	return rounded
}

// SI writes three significant digits with a metric prefix, like "12.3 kB".
func SI(x float64, unit string) string {
	if size := math.Abs(x); size < 1e-12 || size > 1e18 {
		return Number(x) + " " + unit
	}
	value, prefix := humanize.ComputeSI(threeDigits(x))
	if len(unit) > 3 && prefix != "" && !strings.HasPrefix(unit, "bit") {
		prefix += " "
	}
	return Number(value) + " " + prefix + unit
}

// Seconds writes a time, like "1.5 ms" or "3,600 s".
func Seconds(s float64) string {
	if s >= 1 {
		return Number(s) + " s"
	}
	return SI(s, "s")
}

// Bytes writes a size in powers of ten.
func Bytes(n float64) string { return SI(n, "B") }

// Bandwidth writes bits a second.
func Bandwidth(bitsPerSecond float64) string { return SI(bitsPerSecond, "bit/s") }

// Rate writes calls a second.
func Rate(callsPerSecond float64) string { return SI(callsPerSecond, "calls/s") }

// Percent writes a share.
func Percent(share float64) string { return Number(100*share) + "%" }

// Factor writes a ratio, like "1.11×".
func Factor(x float64) string {
	if x < 10 {
		return fmt.Sprintf("%.2f×", x)
	}
	return Number(x) + "×"
}

// Plural writes a count with its noun.
func Plural(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return Count(n) + " " + noun
}
