package peerbook

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"
)

const fixture = "testdata/peers-v1.json"

func fixtureText(t testing.TB) string {
	text, err := os.ReadFile(fixture)
	if err != nil {
		t.Fatal(err)
	}
	return strings.ReplaceAll(string(text), "\r\n", "\n")
}

func readText(t *testing.T, text string) (File, error) {
	path := filepath.Join(t.TempDir(), FileName)
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return ReadFile(path)
}

func TestTheFirstVersionOpensWholeAndIsWrittenBack(t *testing.T) {
	f, err := readText(t, "\ufeff"+strings.ReplaceAll(fixtureText(t), "\n", "\r\n"))
	second := Entry{Contact{"12D3KooWK99VoVxNE7XzyBwXEzW7xhK7Gpv85r9F3V3fyKSUKPH5", netip.MustParseAddrPort("[2001:db8::8]:7401")}, netip.MustParseAddr("2001:db8::8"), Met}
	if err != nil || len(f.Peers) != 3 || f.Peers[1] != second {
		t.Fatalf("it reads as %+v, %v", f, err)
	}
	path := filepath.Join(t.TempDir(), FileName)
	if err := (File{f.Ports, New(Config{}, f.Peers).Entries()}).Write(path); err != nil {
		t.Fatal(err)
	}
	if text, _ := os.ReadFile(path); string(text) != fixtureText(t) {
		t.Errorf("it is written back as\n%s", text)
	}
}

func TestABadFileIsExplained(t *testing.T) {
	good := fixtureText(t)
	for want, text := range map[string]string{
		"is empty":                 " \n",
		"line 8 is not valid JSON": good[:130],
		"newer sievebench":         strings.Replace(good, "peers/1", "peers/2", 1),
		"line 4 has a value":       strings.Replace(good, "40123", "70000", 1),
		"address is malformed":     strings.Replace(good, "192.0.2.7", "node.example", 1),
		"peer 1 needs":             strings.Replace(good, `"from"`, `"form"`, 1),
		"peer 2 needs":             strings.Replace(good, "met", "trusted", 1),
		"peer 3 needs":             strings.Replace(good, "NASuq", `\u001b[`, 1),
		"may list 1024":            strings.Replace(good, `"peers": [`, `"peers": [`+strings.Repeat("{},", MaxEntries), 1),
		"larger than the limit":    good + strings.Repeat(" ", maxFileSize),
	} {
		if _, err := readText(t, text); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("want %q, got %v", want, err)
		}
	}
}

func FuzzFile(f *testing.F) {
	f.Add([]byte(fixtureText(f)))
	f.Fuzz(func(t *testing.T, text []byte) {
		file, _ := parseFile(text)
		for _, d := range failDials(New(Config{LoopbackOnly: true}, file.Peers), epoch, time.Second) {
			if !d.Addr.Addr().IsLoopback() {
				t.Errorf("%v is dialled", d)
			}
		}
	})
}

var sampleAnswer = Answer{Own: []netip.AddrPort{at("0.0.0.0")}, Others: []Contact{{"abc", at("2001:db8::1")}}}

func TestTheEncodingOfAnAnswerIsFixedAndBounded(t *testing.T) {
	data := sampleAnswer.Encode()
	if a, err := DecodeAnswer(data); hex.EncodeToString(data) != "000400000000e81c036162631020010db8000000000000000000000001e81c" || err != nil || !reflect.DeepEqual(a, sampleAnswer) {
		t.Errorf("%x decodes as %v, %v", data, a, err)
	}
	own, other := data[:8], data[8:]
	for name, bad := range map[string][]byte{
		"cut off": data[:len(data)-1], "too many own": bytes.Repeat(own, maxOwn+1), "too many others": bytes.Repeat(other, maxOthers+1),
		"own after others": bytes.Repeat(data, 2), "a bad ID": bytes.Replace(data, []byte("abc"), []byte("a\nc"), 1),
	} {
		if _, err := DecodeAnswer(bad); err == nil {
			t.Errorf("%s is taken", name)
		}
	}
}

func FuzzAnswer(f *testing.F) {
	f.Add(sampleAnswer.Encode())
	f.Fuzz(func(t *testing.T, data []byte) {
		a, err := DecodeAnswer(data)
		if err == nil && (!bytes.Equal(a.Encode(), data) || len(data) > MaxAnswerSize) {
			t.Errorf("%x is taken, and encodes as %x", data, a.Encode())
		}
		b := linkedTo(Config{}, "192.0.2.1")
		b.Hear(name(1), a)
		b.SetLinks(epoch, nil)
		for _, d := range failDials(b, epoch, tick) {
			if ip := d.Addr.Addr(); !ip.IsGlobalUnicast() || ip.IsPrivate() {
				t.Errorf("a public peer has %v dialled", d)
			}
		}
	})
}
