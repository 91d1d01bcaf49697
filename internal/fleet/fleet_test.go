package fleet

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestANameThatCouldMeanMoreIsRefused(t *testing.T) {
	if err := checkNames([]string{"a", "node-1.example.org", "192.0.2.1", "größe_2"}); err != nil {
		t.Error(err)
	}
	for _, name := range []string{"", "../a", "-a", ".a", "a b", "a;b", "a:b", "a+b", "{{a}}", "<b>", "a\x1b[2J", "$(a)", strings.Repeat("a", 64)} {
		if err := checkNames([]string{"a", name}); err == nil || strings.Contains(err.Error(), "\x1b") {
			t.Errorf("%q gives %v", name, err)
		}
	}
}

func TestAnInventoryThatAnsibleWouldMisreadIsRefused(t *testing.T) {
	path := filepath.Join(t.TempDir(), "hosts")
	for text, refused := range map[string]bool{"a\r\nb\r\n": false, "": false, "\ufeffa\n": true, "\xff\xfea\x00": true, "\x00a\x00b": true} {
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		if err := checkInventory(path); strings.Contains(fmt.Sprint(err), "plain UTF-8") != refused {
			t.Errorf("%q gives %v", text, err)
		}
	}
}

func TestAHostListensOnLoopbackAloneIfItIsReachedThere(t *testing.T) {
	for address, want := range map[string]string{
		"192.0.2.1": "/ip4/0.0.0.0 /ip4/192.0.2.1", "2001:db8::1": "/ip6/:: /ip6/2001:db8::1", "a.example": "/ip4/0.0.0.0 /dns4/a.example",
		"127.0.0.1": "/ip4/127.0.0.1 /ip4/127.0.0.1", "a.example:7400": " ", `a"/tcp/1`: " ", "0.0.0.0": " ",
	} {
		if listen, announce, err := prefixes(address); listen+" "+announce != want || (err != nil) != (want == " ") {
			t.Errorf("%s gives %s %s, %v", address, listen, announce, err)
		}
	}
}

func TestEventsAreReadInWhateverPiecesTheyCome(t *testing.T) {
	const lines = `{"event": "report", "host": "a", "name": "trace", "text": "{}"}
{"event": "failed", "host": "b", "task": "Describe the host", "text": "sh: ./sievebench: Exec format error"}
{"event": "unreachable", "host": "b", "text": "a later cause"}
{"event": "unreachable", "host": "c", "text": "Failed to connect to the host via ssh: Permission denied\r\n"}
`
	o := outcome{reports: map[string]map[string]string{}}
	w := lineWriter{take: func(line []byte) {
		var e event
		if err := json.Unmarshal(line, &e); err != nil {
			t.Fatal(err)
		}
		o.take(e)
	}}
	for rest := lines; rest != ""; rest = rest[min(50, len(rest)):] {
		_, _ = w.Write([]byte(rest[:min(50, len(rest))]))
	}
	if o.reports["trace"]["a"] != "{}" || len(o.lost) != 2 || !strings.Contains(o.lost[0].Cause, "sievebench_binary") || o.lost[1].Cause != "it cannot be reached: Permission denied" {
		t.Errorf("%+v", o)
	}
}
