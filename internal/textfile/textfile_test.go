package textfile

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

func saved(t *testing.T, content string) string {
	path := filepath.Join(t.TempDir(), "file")
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestEveryUnicodeEncodingReadsTheSame(t *testing.T) {
	const text = "{\"label\": \"Zürich 🖥\"}\r\n"
	for _, e := range []encoding.Encoding{
		unicode.UTF8, unicode.UTF8BOM,
		unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
		unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
		utf32.UTF32(utf32.LittleEndian, utf32.UseBOM), utf32.UTF32(utf32.BigEndian, utf32.UseBOM),
	} {
		content, err := e.NewEncoder().String(text)
		if err != nil {
			t.Fatal(err)
		}
		if got, err := Read(saved(t, content), 200); err != nil || string(got) != text {
			t.Errorf("%v: got %q, %v", e, got, err)
		}
	}
}

func TestRefusalsNameTheCause(t *testing.T) {
	cases := map[string]string{
		saved(t, "a\nZ\xfcrich"):           "line 2 is not UTF-8",
		saved(t, strings.Repeat("x", 101)): "limit of 100 B",
	}
	if _, err := os.Stat("/dev/zero"); err == nil {
		cases["/dev/zero"], cases["/dev"] = "limit of 100 B", "is a directory"
	}
	for path, want := range cases {
		if _, err := Read(path, 100); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: want %q, got %v", path, want, err)
		}
	}
}
