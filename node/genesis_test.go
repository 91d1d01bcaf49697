package node

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

func TestGenesisIsReadAsPeopleSaveIt(t *testing.T) {
	g, err := NewGenesis(nil, 0, time.Date(2030, 1, 2, 15, 4, 5, 6e6, time.UTC))
	must(t, err)
	text, err := g.MarshalJSON()
	must(t, err)
	for start, readable := range map[string]bool{
		"2030-01-02T15:04:05.006Z": true, "2030-01-02 15:04:05.006Z": true, "2030-01-02T16:04:05.006+0100": true, "2030-01-02 15:04:05.006": false,
	} {
		path := filepath.Join(t.TempDir(), "genesis.json")
		saved := strings.NewReplacer("2030-01-02T15:04:05.006Z", start, ",", ",\r\n").Replace(string(text))
		must(t, os.WriteFile(path, []byte("\ufeff"+saved), 0o600))
		if read, err := ReadGenesis(path); (err == nil) != readable || readable && read.ID() != g.ID() {
			t.Errorf("%s is read as %v, %v", start, read.Start, err)
		}
	}
}
