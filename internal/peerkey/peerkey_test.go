package peerkey

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestAKeyIsReadInEitherFormAndDamageIsFound(t *testing.T) {
	want, err := Read("testdata/peer-v1.key") // from a data directory
	if err != nil {
		t.Fatal(err)
	}
	path, other := filepath.Join(t.TempDir(), "key"), Text([32]byte{1})
	for text, cause := range map[string]string{
		"\ufeff" + strings.ReplaceAll(Text(want), "\n", "\r\n"): "",
		fmt.Sprintf(" %X", want):                                "",
		strings.Replace(other, "\n01", "\n02", 1):               "damaged",
		other[:len(other)-9]:                                    "damaged",
		fmt.Sprintf("%x", want[1:]):                             "64 hex digits",
		"":                                                      "64 hex digits",
	} {
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		if got, err := Read(path); cause == "" && (err != nil || got != want) || !strings.Contains(fmt.Sprint(err), cause) {
			t.Errorf("%q gives %v", text, err)
		}
	}
}
