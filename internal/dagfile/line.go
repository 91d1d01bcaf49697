package dagfile

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"math/big"
	"regexp"
	"strconv"
	"strings"
	"unicode/utf8"
)

const sample = `{"id": "a", "step": 1, "weight": 5, "coffer": ["b"]}`

type message struct {
	id           string
	step, weight uint64
	coffer       []string
}

// A field refuses to be set twice, where encoding/json would let the last value win.
type field []byte

var errRepeatedKey = errors.New("a key appears twice")

func (f *field) UnmarshalJSON(data []byte) error {
	if *f != nil {
		return errRepeatedKey
	}
	*f = bytes.Clone(data)
	return nil
}

func (f field) absent() bool { return f == nil || string(f) == "null" }

// parseLine ignores keys that it does not know, so that a file can carry notes.
func parseLine(line []byte) (m message, err error) {
	if line[0] != '{' {
		return m, errors.New("not a JSON object: write one message a line, like " + sample)
	}
	var f struct{ ID, Step, Weight, Coffer field }
	if err := json.Unmarshal(line, &f); errors.Is(err, errRepeatedKey) {
		return m, err
	} else if err != nil {
		return m, fmt.Errorf("bad JSON: %w; each message must fill one line", err)
	}
	if f.ID.absent() || json.Unmarshal(f.ID, &m.id) != nil {
		return m, errors.New(`"id" must be there, and be a string`)
	}
	if m.step, err = wholeNumber("step", f.Step, 0); err != nil {
		return m, err
	}
	if m.weight, err = wholeNumber("weight", f.Weight, 1); err != nil {
		return m, err
	}
	if f.Coffer == nil && m.step > 0 || f.Coffer != nil && json.Unmarshal(f.Coffer, &m.coffer) != nil {
		return m, errors.New(`"coffer" must be there after step 0, and be a list of strings`)
	}
	for _, id := range append(m.coffer, m.id) {
		if id == "" || len(id) > MaxIDBytes {
			return m, fmt.Errorf("an ID has %d bytes, and must have 1 to %d", len(id), MaxIDBytes)
		}
		// Different broken IDs would decode to the same text.
		if strings.ContainsRune(id, utf8.RuneError) {
			return m, fmt.Errorf("the ID %.70q is not valid Unicode", id)
		}
	}
	return m, nil
}

// decimal bounds the digits and the exponent, so that the exact value is cheap to find.
var decimal = regexp.MustCompile(`^[0-9]{1,30}(\.[0-9]{1,30})?([eE][+-]?[0-9]{1,3})?$`)

// wholeNumber takes 5.0 and 1e6 too, as tools that know only floats write them.
func wholeNumber(key string, f field, least uint64) (uint64, error) {
	if f.absent() {
		return 0, fmt.Errorf("%q is missing", key)
	}
	n, err := strconv.ParseUint(string(f), 10, 64)
	whole := err == nil
	if !whole && decimal.Match(f) {
		if exact, ok := new(big.Rat).SetString(string(f)); ok && exact.IsInt() && exact.Num().IsUint64() {
			n, whole = exact.Num().Uint64(), true
		}
	}
	if !whole || n < least {
		return 0, fmt.Errorf("%q is %#.40q, and must be a whole number from %d to 2^64-1, without quotes", key, string(f), least)
	}
	return n, nil
}
