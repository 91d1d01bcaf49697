package experiment

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"slices"
	"strings"

	"github.com/sievebench/sievebench/results"
)

const journalFormat = "sievebench-journal/1"

// A journal is a file of JSON lines: a header, and then each measurement as soon as it is made. An experiment
// takes from it whatever it would measure again, so that a run resumes, and an edited file costs only its new points.
type journal struct {
	path    string
	header  journalHeader
	entries map[entryKey]entry
	// advice and hosts are what runs noted of the hardware.
	advice []results.Warning
	hosts  []results.Host
	// whole is the length of the lines that were written to their end.
	whole int64
}

type journalHeader struct {
	Format string       `json:"format"`
	Host   results.Host `json:"host"`
	// Inventory has the names of the hosts that nodes ran on.
	Inventory []string `json:"inventory,omitempty"`
}

type entryKey struct {
	Suite  string `json:"suite"`
	Point  string `json:"point"`
	Repeat int    `json:"repeat"`
}

// An entry with no suite is a note on the hardware.
type entry struct {
	entryKey
	Outcome
	// Failure is set if the measurement broke off. The next run tries it again.
	Failure string         `json:"failure,omitempty"`
	Hosts   []results.Host `json:"hosts,omitempty"`
}

// readJournal changes nothing. A file that does not exist is an empty journal.
func readJournal(path string, header journalHeader) (*journal, error) {
	j := &journal{path: path, header: header, entries: map[entryKey]entry{}}
	f, err := os.Open(path)
	if errors.Is(err, fs.ErrNotExist) {
		return j, nil
	}
	if err != nil {
		return nil, err
	}
	defer func() { _ = f.Close() }() // it was only read
	lines := bufio.NewReader(f)
	for number := 1; ; number++ {
		line, err := lines.ReadBytes('\n')
		if errors.Is(err, io.EOF) { // a line with no end was cut off by a crash
			return j, nil
		}
		if err == nil {
			err = j.take(line, number)
		}
		if err != nil {
			return nil, fmt.Errorf("%s: %w", path, err)
		}
		j.whole += int64(len(line))
	}
}

func (j *journal) take(line []byte, number int) error {
	if number == 1 {
		var earlier journalHeader
		if json.Unmarshal(line, &earlier) != nil || earlier.Format != journalFormat {
			return errors.New("it is not a journal that this build can read: choose another --out")
		}
		return j.header.checkSame(earlier)
	}
	var e entry
	if len(bytes.TrimSpace(line)) > 0 && json.Unmarshal(line, &e) != nil {
		return fmt.Errorf("line %d is damaged: delete that line to measure it again", number)
	}
	j.remember(e)
	return nil
}

func (j *journal) remember(e entry) {
	if e.Suite != "" {
		j.entries[e.entryKey] = e
		return
	}
	for _, w := range e.Warnings {
		if !slices.ContainsFunc(j.advice, func(known results.Warning) bool { return known.Code == w.Code }) {
			j.advice = append(j.advice, w)
		}
	}
	if len(e.Hosts) > 0 {
		j.hosts = e.Hosts
	}
}

// checkSame keeps measurements of other hardware or other code out of one result.
func (h journalHeader) checkSame(earlier journalHeader) error {
	changes, _ := earlier.Host.Changes(h.Host)
	if was, is := earlier.Host.Build+" "+earlier.Host.Commit, h.Host.Build+" "+h.Host.Commit; was != is {
		changes = append(changes, fmt.Sprintf("build: was %s, is %s", strings.TrimSpace(was), strings.TrimSpace(is)))
	}
	if !slices.Equal(earlier.Inventory, h.Inventory) {
		changes = append(changes, "the inventory has other hosts")
	}
	if len(changes) > 0 {
		return fmt.Errorf("it was begun in another setting (%s): choose another --out, or delete it to measure afresh", strings.Join(changes, "; "))
	}
	return nil
}

func (j *journal) has(key entryKey) bool {
	e, found := j.entries[key]
	return found && (e.Failure == "" || e.Violation != "")
}

// add returns once the entry is on disk.
func (j *journal) add(e entry) error {
	var lines bytes.Buffer
	encoder := json.NewEncoder(&lines)
	var err error
	if j.whole == 0 {
		err = encoder.Encode(j.header)
	}
	if err := errors.Join(err, encoder.Encode(e)); err != nil {
		return fmt.Errorf("cannot write %s: %w", j.path, err)
	}
	f, err := os.OpenFile(j.path, os.O_WRONLY|os.O_CREATE, 0o666)
	if err != nil {
		return err
	}
	_, err = f.WriteAt(lines.Bytes(), j.whole)
	j.whole += int64(lines.Len())
	j.remember(e)
	return errors.Join(err, f.Truncate(j.whole), f.Sync(), f.Close())
}
