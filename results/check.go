package results

import (
	"fmt"
	"math"
	"strconv"
)

// Figures stay within these bounds, so that products and ratios of a few of them are finite.
const (
	tiny = 1e-30
	huge = 1e30
)

// A checker keeps the first fault that it is shown.
type checker struct{ err error }

func checked(check func(*checker)) error {
	var c checker
	check(&c)
	return c.err
}

func (c *checker) fail(err error) {
	if c.err == nil {
		c.err = err
	}
}

// inside names the object that a fault is in.
func (c *checker) inside(key string, check func(*checker)) {
	if err := checked(check); err != nil {
		c.fail(fmt.Errorf("in %s, %w", key, err))
	}
}

func (c *checker) present(key, value string) {
	if value == "" {
		c.fail(fmt.Errorf("%s is missing", key))
	}
}

func (c *checker) within(key string, value, least, most float64) {
	var rule string
	switch {
	case value >= least && value <= most:
		return
	case math.IsNaN(value) || math.IsInf(value, 0):
		rule = "finite"
	case value <= 0 && least == tiny:
		rule = "above 0"
	case value < least:
		rule = "at least " + plain(least)
	default:
		rule = "at most " + plain(most)
	}
	c.fail(fmt.Errorf("%s is %s, and must be %s", key, plain(value), rule))
}

func plain(x float64) string { return strconv.FormatFloat(x, 'g', 14, 64) }

func (c *checker) positive(key string, value float64) { c.within(key, value, tiny, huge) }

func (c *checker) notNegative(key string, value float64) { c.within(key, value, 0, huge) }

func (c *checker) allPositive(key string, values []float64) {
	c.positive("the number of "+key, float64(len(values)))
	for _, value := range values {
		c.positive(key, value)
	}
}
