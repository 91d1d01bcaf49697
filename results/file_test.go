package results

import (
	"bytes"
	"encoding/json"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"
)

// The fixtures are files as released versions wrote them. Never regenerate one: add another.
var fixtures = []string{"profile-v1.json", "plan-v1.json", "results-v1.json", "backends-v1.json", "backends-peaks-v1.json",
	"profile-deadline-v1.json", "plan-deadline-v1.json", "experiment-v1.json"}

func fixture(t testing.TB, name string) string {
	text, err := os.ReadFile(filepath.Join("testdata", name))
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func readText(t *testing.T, text string) (File, error) {
	path := filepath.Join(t.TempDir(), "saved.json")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return Read(path)
}

func (f File) write(path string) error {
	switch {
	case f.Profile != nil:
		return Write(path, f.Profile)
	case f.Plan != nil:
		return Write(path, f.Plan)
	}
	return Write(path, f.Run)
}

func TestFixturesOpenWhole(t *testing.T) {
	for _, name := range fixtures {
		file, err := readText(t, fixture(t, name))
		if err != nil {
			t.Fatal(err)
		}
		path := filepath.Join(t.TempDir(), name)
		if err := file.write(path); err != nil {
			t.Fatal(err)
		}
		if saved, _ := os.ReadFile(path); string(saved) != fixture(t, name) {
			t.Errorf("%s changes when it is read and saved", name)
		}
	}
}

func TestFilesResavedOnWindowsReadTheSame(t *testing.T) {
	for _, name := range fixtures {
		want, _ := readText(t, fixture(t, name))
		crlf := strings.ReplaceAll(fixture(t, name), "\n", "\r\n")
		wide, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(crlf)
		for _, text := range []string{crlf, "\ufeff" + crlf, wide} {
			if got, err := readText(t, text); err != nil || !reflect.DeepEqual(got, want) {
				t.Errorf("%s starting %q: %v", name, text[:6], err)
			}
		}
	}
}

func TestATypedDateReadsTheSame(t *testing.T) {
	date := regexp.MustCompile(`("created": "[-\d]+)T([:\d]+)Z`)
	for _, name := range fixtures {
		want, _ := readText(t, fixture(t, name))
		for _, typed := range []string{"$1 ${2}Z", "$1 $2", "$1 $2 UTC", "$1 $2+00:00", `${1}T$2\u002B00:00`, "${1}t${2}z"} {
			text := date.ReplaceAllString(fixture(t, name), typed)
			if got, err := readText(t, text); err != nil || !reflect.DeepEqual(got, want) || text == fixture(t, name) {
				t.Errorf("%s with %s: %v", name, typed, err)
			}
		}
	}
}

func TestBadFilesGetTheirNameAndTheCause(t *testing.T) {
	profile, run := fixture(t, fixtures[0]), fixture(t, fixtures[2])
	set := func(text, key, value string) string {
		return regexp.MustCompile(`"`+key+`": [^,\n]*`).ReplaceAllString(text, `"`+key+`": `+value)
	}
	for _, c := range []struct{ text, want string }{
		{"", "the file is empty"},
		{" \r\n", "the file is empty"},
		{profile[:len(profile)/2], "cut off"},
		{profile + profile, "not valid JSON"},
		{"weight,5", "line 1 is not valid JSON"},
		{"[]", "not an object"},
		{"{}", "no format key"},
		{`{"nodes": 4, "consistent": true}`, "from devnet or sim"},
		{strings.Repeat(" ", MaxFileSize+1), "limit of 16 MiB"},
		{set(profile, "format", `"sievebench-profile/2"`), "newer than this build's"},
		{set(run, "format", `"sievebench-results/10"`), "upgrade sievebench"},
		{set(run, "format", `"sievebench-genesis/1"`), "another kind of file"},
		{set(profile, "created", `"01/02/2030"`), "with the year first"},
		{set(profile, "weight", "0"), "weight is 0"},
		{set(profile, "weight", "-5"), "weight has the wrong type or is out of range (number -5"},
		{set(profile, "safe", "NaN"), "not finite"},
		{set(profile, "safe", "1e999"), "number 1e999, where a finite number is wanted"},
		{set(profile, "window_seconds", "99"), "window_seconds is 99, and must be at most 2"},
		{strings.Replace(profile, `"delay_seconds": 0.2`, `"delay_seconds": null`, 1), "delay_seconds or skew_seconds is missing"},
		{set(profile, "hash", `"md5"`), "unknown hash function"},
		{set(fixture(t, "profile-deadline-v1.json"), "proof_format", "1"), "in deadline, proof_format is 1"},
		{set(fixture(t, "plan-deadline-v1.json"), "bad_step", "1.5"), "bad_step is 1.5"},
		{set(run, "median", "0"), "median is 0, and must be above 0"},
		{set(run, "median", "-1"), "median is -1"},
		{set(run, "median", "null"), "median is 0"},
		{set(run, "high", "Infinity"), "not finite"},
		{set(set(set(run, "median", "2"), "low", "1"), "high", "3"), "that of its samples"},
		{set(run, "basis", `"Measured"`), "and must be measured"},
		{set(run, "x", "1"), "stands twice"},
	} {
		if _, err := readText(t, c.text); err == nil || !strings.Contains(err.Error(), c.want) || !strings.Contains(err.Error(), "saved.json: ") {
			t.Errorf("want %q, got %v", c.want, err)
		}
	}
}

func TestWriteRefusesWhatReadWould(t *testing.T) {
	path := filepath.Join(t.TempDir(), "file")
	if err := Write(path, &Profile{Origin: NewOrigin(ProfileFormat, "")}); err == nil {
		t.Fatal("an empty profile was saved")
	}
	if _, err := os.Stat(path); err == nil {
		t.Fatal("a file was left")
	}
}

func FuzzParse(f *testing.F) {
	for _, name := range fixtures {
		var compact bytes.Buffer
		if err := json.Compact(&compact, []byte(fixture(f, name))); err != nil {
			f.Fatal(err)
		}
		f.Add(compact.Bytes())
	}
	saved, err := parse([]byte(fixture(f, "backends-peaks-v1.json")))
	if err != nil {
		f.Fatal(err)
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		file, err := parse(text)
		if err != nil || file.Run == nil {
			return
		}
		if c, err := Compare(file.Run, file.Run, 0); err == nil && len(c.Regressions) > 0 {
			t.Fatalf("a run regressed against itself: %v", c.Regressions)
		}
		if c, err := Compare(saved.Run, file.Run, 0); err == nil {
			if _, err := json.Marshal(c); err != nil {
				t.Fatal(err)
			}
		}
		if err := file.Run.WriteGo(new(bytes.Buffer)); err != nil {
			t.Fatal(err)
		}
	})
}

func TestAFileOfEmptyEntriesIsRefusedBeforeItIsDecoded(t *testing.T) {
	for _, list := range [][2]string{{`"figures":[`, "{},"}, {`"figures":[`, "0,"}, {`"profile":{"candidates":[`, "null,"}, {`"x":"\"samples","warnings":[`, `"",`}} {
		text := []byte(`{"format":"sievebench-results/1",` + list[0] + strings.Repeat(list[1], 2*maxEntries))
		if _, err := parse(text); err == nil || !strings.Contains(err.Error(), "limit of 250,000") {
			t.Errorf("%s: %v", list, err)
		}
	}
	if err := checkEntries([]byte(`{"rate":{"samples":[` + strings.Repeat("1,", 2*maxEntries) + `1]}}`)); err != nil {
		t.Errorf("a long run: %v", err)
	}
}
