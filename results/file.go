// Package results owns the files that sievebench saves: profiles, plans and result files. Each is one
// JSON document whose format key gives its kind and version. docs/files.md lists the keys.
package results

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"reflect"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/sievebench/sievebench/internal/atomicfile"
	"github.com/sievebench/sievebench/internal/textfile"
	"github.com/sievebench/sievebench/internal/units"
)

// MaxFileSize is the size of the largest file that is read, in bytes.
const MaxFileSize = 16 << 20

// File is a document of any kind: one of its fields is set.
type File struct {
	Profile *Profile
	Plan    *Plan
	Run     *Run
}

type document interface{ check(*checker) }

// Read opens and validates a file, in any Unicode encoding. An error names the file and the cause.
func Read(path string) (File, error) {
	text, err := textfile.Read(path, MaxFileSize)
	if err != nil {
		return File{}, fmt.Errorf("%s: %w", path, err)
	}
	file, err := parse(text)
	if err != nil {
		return File{}, fmt.Errorf("%s: %w", path, err)
	}
	return file, nil
}

// ReadProfile is Read for a file that must be a profile.
func ReadProfile(path string) (*Profile, error) {
	file, err := Read(path)
	if err == nil && file.Profile == nil {
		err = fmt.Errorf("%s: it is not a profile: make one with sievebench calibrate --out", path)
	}
	return file.Profile, err
}

// ReadPlan is Read for a file that must be a plan.
func ReadPlan(path string) (*Plan, error) {
	file, err := Read(path)
	if err == nil && file.Plan == nil {
		err = fmt.Errorf("%s: it is not a plan: make one with sievebench plan --out", path)
	}
	return file.Plan, err
}

// ReadRun is Read for a file that must be a result file.
func ReadRun(path string) (*Run, error) {
	file, err := Read(path)
	if err == nil && file.Run == nil {
		err = fmt.Errorf("%s: it is not a result file: make one with sievebench bench --out", path)
	}
	return file.Run, err
}

// ReadParameters is Read for a file that must be a profile or a plan.
func ReadParameters(path string) (Parameters, error) {
	file, err := Read(path)
	switch {
	case err != nil:
		return Parameters{}, err
	case file.Profile != nil:
		return file.Profile.Parameters, nil
	case file.Plan != nil:
		return file.Plan.Parameters, nil
	}
	return Parameters{}, fmt.Errorf("%s: it is not a profile or a plan: make one with sievebench calibrate --out", path)
}

// Write saves a document atomically. It refuses one that Read would.
func Write[Document *Profile | *Plan | *Run](path string, d Document) error {
	text, err := json.MarshalIndent(d, "", "  ")
	if err == nil {
		_, err = parse(text)
	}
	if err == nil && len(text) >= MaxFileSize {
		err = fmt.Errorf("it would have %s, and the limit is %d MiB", units.Bytes(float64(len(text))), MaxFileSize>>20)
	}
	if err != nil {
		return fmt.Errorf("cannot write %s: %w", path, err)
	}
	return atomicfile.Write(path, append(text, '\n'))
}

var created = regexp.MustCompile(`(?i)("created"\s*:\s*")((?:[^"\\\n]|\\u002b)*)"`)

// standardDates rewrites each created date as encoding/json wants it. Nothing is computed from
// one, so it may leave out its zone, and is then in UTC.
func standardDates(text []byte) []byte {
	return created.ReplaceAllFunc(text, func(pair []byte) []byte {
		parts := created.FindSubmatch(pair)
		var typed string
		_ = json.Unmarshal(fmt.Appendf(nil, `"%s"`, parts[2]), &typed) // the decoder reports what is left unread
		t, err := units.ParseTime(typed)
		if err != nil && !errors.Is(err, units.ErrNoZone) {
			return pair
		}
		return fmt.Appendf(nil, `%s%s"`, parts[1], t.Format(time.RFC3339Nano))
	})
}

func parse(text []byte) (File, error) {
	if err := checkEntries(text); err != nil {
		return File{}, err
	}
	text = standardDates(text)
	var head struct {
		Format json.RawMessage
		// Only devnet and sim print these.
		Consistent, Violations json.RawMessage
	}
	decoder := json.NewDecoder(bytes.NewReader(text))
	if err := decoder.Decode(&head); err != nil {
		return File{}, explainJSON(text, err)
	}
	var format string
	if json.Unmarshal(head.Format, &format) != nil {
		format = string(head.Format)
	}
	if format == "" && (head.Consistent != nil || head.Violations != nil) {
		return File{}, errors.New("it is a summary from devnet or sim with no host or figures, and not a result file: run that command again with --out")
	}
	var file File
	var d document
	switch format {
	case ProfileFormat:
		file.Profile = new(Profile)
		d = file.Profile
	case PlanFormat:
		file.Plan = new(Plan)
		d = file.Plan
	case RunFormat:
		file.Run = new(Run)
		d = file.Run
	default:
		return File{}, explainFormat(format)
	}
	if err := json.Unmarshal(text, d); err != nil {
		return File{}, explainJSON(text, err)
	}
	return file, checked(d.check)
}

func explainFormat(format string) error {
	if format == "" {
		return errors.New("it has no format key, so sievebench did not write it")
	}
	kind, version, _ := strings.Cut(format, "/")
	for _, known := range []string{ProfileFormat, PlanFormat, RunFormat} {
		if n, err := strconv.Atoi(version); strings.HasPrefix(known, kind+"/") && err == nil && n > 1 {
			return fmt.Errorf("its format %s is newer than this build's %s: upgrade sievebench", format, known)
		}
	}
	return fmt.Errorf("its format %.60q is not that of a profile, a plan or a result file: it is another kind of file, or from a newer sievebench", format)
}

var nonFinite = regexp.MustCompile(`(?i)[:,\[]\s*[-+]?(nan|inf)|^\s*[-+]?(nan|inf)`)

func explainJSON(text []byte, err error) error {
	line := func(offset int64) (number int, content []byte) {
		before := text[:max(0, offset-1)]
		content, _, _ = bytes.Cut(text[bytes.LastIndexByte(before, '\n')+1:], []byte("\n"))
		return textfile.Line(text, offset), content
	}
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		number, content := line(syntax.Offset)
		if nonFinite.Match(content) {
			return fmt.Errorf("line %d has a figure that is not finite", number)
		}
		return fmt.Errorf("line %d is not valid JSON: %w", number, err)
	}
	if mismatch, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		if mismatch.Field == "" {
			return fmt.Errorf("it holds a JSON %s, and not an object", mismatch.Value)
		}
		number, _ := line(mismatch.Offset)
		key := mismatch.Field[strings.LastIndexByte(mismatch.Field, '.')+1:]
		return fmt.Errorf("line %d: %s has the wrong type or is out of range (%.60s, where %s is wanted)", number, key, mismatch.Value, wanted(mismatch.Type))
	}
	if date, ok := errors.AsType[*time.ParseError](err); ok {
		return fmt.Errorf("created is %.60q, and must be a time like 2030-01-02T15:04:05Z, with the year first", date.Value)
	}
	switch {
	case errors.Is(err, io.EOF):
		return errors.New("the file is empty")
	case errors.Is(err, io.ErrUnexpectedEOF):
		return errors.New("the file is cut off: its JSON does not end")
	}
	return err
}

func wanted(t reflect.Type) string {
	switch t.Kind() {
	case reflect.Int, reflect.Uint64:
		return "a whole number of 0 or more, in plain digits,"
	case reflect.Float64:
		return "a finite number"
	case reflect.Slice:
		return "an array"
	case reflect.Struct, reflect.Map:
		return "an object"
	}
	return "a " + t.Kind().String()
}
