package typedpath

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestOnlyWhatLooksUnexpandedIsRefused(t *testing.T) {
	dir := t.TempDir()
	if err := os.Mkdir(filepath.Join(dir, "$REAL"), 0o700); err != nil {
		t.Fatal(err)
	}
	for _, name := range []string{"a$b.json", "price$5", "100%", "5%-10%", "a~", "{a}", "$REAL/new.json"} {
		if path, err := Resolve(dir, name); err != nil || path != filepath.Join(dir, name) {
			t.Errorf("%s gives %s, %v", name, path, err)
		}
	}
	for name, want := range map[string]string{
		"$HOME/a": "$HOME", "$out/a": "$out", "run-${n}.json": "${n}", "$(pwd)/a": "$(pwd)", "%APPDATA%/a": "%APPDATA%", "{{ dir }}/a": "{{ dir }}",
		"$REAL/$N.json": "$N", "~no-such-user/a": "no user", `""`: "empty",
	} {
		if _, err := Resolve(dir, name); err == nil || !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%s gives %v", name, err)
		}
	}
}
