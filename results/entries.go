package results

import (
	"bytes"
	"fmt"

	"github.com/sievebench/sievebench/internal/units"
)

// maxEntries bounds the figures, hosts, warnings and the like of one file. An entry of two bytes can
// take hundreds in memory, so the file's size alone is no bound.
const maxEntries = 250_000

// checkEntries counts the elements of a JSON text's arrays, but for lists of samples, which are small in memory.
// It leaves faults of syntax to the decoder.
func checkEntries(text []byte) error {
	var counted []bool // for each array or object that is open
	var lastString []byte
	entries := 0
	for i := 0; i < len(text) && entries <= maxEntries; i++ {
		switch text[i] {
		case '"':
			start := i + 1
			for i++; i < len(text) && text[i] != '"'; i++ {
				if text[i] == '\\' {
					i++
				}
			}
			lastString = text[start:min(i, len(text))]
		case '{':
			counted = append(counted, false)
		case '[':
			counted = append(counted, !bytes.HasSuffix(lastString, []byte("samples")) && string(lastString) != "peaks")
		case ']', '}':
			counted = counted[:max(0, len(counted)-1)]
		case ',':
			if len(counted) > 0 && counted[len(counted)-1] {
				entries++
			}
		}
	}
	if entries > maxEntries {
		return fmt.Errorf("it lists more than the limit of %s figures, warnings and other entries", units.Count(maxEntries))
	}
	return nil
}
