package store

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func fixtureV3(t *testing.T) (dir string) { return unpackDir(t, "testdata/v3") }

func TestFixtureOfVersion3Opens(t *testing.T) {
	dir := fixtureV3(t)
	l, s := fixtureLoad(), openQuick(t, dir)
	must(t, errors.Join(l.check(s), s.Scrub(t.Context())))
	if s.State().Step() != 14 || s.Oldest() != 10 || s.needed != 10 || s.index.Covered() != 4 || s.PeerSeed != [32]byte(noise(32)) {
		t.Fatalf("it holds steps %d to %d, and its files index %d blocks", s.Oldest(), s.State().Step(), s.index.Covered())
	}
	must(t, errors.Join(l.run(s, 30, 4), l.check(s)))
}

func TestACopyWithoutItsPeerKeyGetsANewOneAndKeepsTheRest(t *testing.T) {
	dir := fixtureV3(t)
	must(t, os.Remove(filepath.Join(dir, peerKeyName)))
	s := mustOpen(t, dir, genesis)
	if again := reopen(t, s); s.PeerSeed == [32]byte(noise(32)) || again.PeerSeed != s.PeerSeed || fixtureLoad().check(again) != nil {
		t.Error("the key is the old one, or does not last, or data is lost")
	}
}

func TestAPeerKeyIsReadAsEditorsSaveItAndNeverMisread(t *testing.T) {
	dir := fixtureV3(t)
	path := filepath.Join(dir, peerKeyName)
	data, err := os.ReadFile(path)
	must(t, err)
	good := string(data)
	for text, cause := range map[string]string{
		"\ufeff" + strings.ReplaceAll(good, "\n", "\r\n"): "", strings.TrimSpace(good): "",
		"": "move it away", good[:len(good)-3]: "damaged", good[:len(good)-9] + "00000000\n": "damaged",
		strings.Replace(good, "/1", "/2", 1): "move it away",
	} {
		must(t, os.WriteFile(path, []byte(text), 0o600))
		s, err := Open(dir, genesis)
		if err == nil {
			must(t, s.Close())
		}
		if cause == "" && (err != nil || s.PeerSeed != [32]byte(noise(32))) || cause != "" && (err == nil || !strings.Contains(err.Error(), peerKeyName+": ") || !strings.Contains(err.Error(), cause)) {
			t.Errorf("%q gives %v", text, err)
		}
	}
}
