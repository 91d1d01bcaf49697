package core_test

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"errors"
	"math"
	"os"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/sievebench/sievebench/dpow"
	"github.com/sievebench/sievebench/hashers"
	"github.com/sievebench/sievebench/mmr"
	"github.com/sievebench/sievebench/node/core"
)

func readFixture(t testing.TB, name string) []byte {
	t.Helper()
	data, err := os.ReadFile("testdata/" + name)
	if err == nil && strings.HasSuffix(name, ".hex") {
		data, err = hex.DecodeString(strings.Join(strings.Fields(string(data)), ""))
	}
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func fixtureGenesis(t testing.TB) (g core.Genesis) {
	t.Helper()
	if err := json.Unmarshal(readFixture(t, "genesis-v1.json"), &g); err != nil {
		t.Fatal(err)
	}
	return g
}

func fixtureMessage(g core.Genesis) core.Message {
	return core.Message{
		Header: core.Header{
			Network: g.ID(), Step: 2, Weight: 100, Nonce: [32]byte{3}, Vote: mmr.BlockID{4}, Coffer: []core.ID{{5}, {6}},
			Proposal: &mmr.Block{Parent: mmr.BlockID{4}, Step: 2, Txs: [][]byte{[]byte("hi")}},
		},
		Proof: bytes.Repeat([]byte{7}, dpow.MinProofSize),
	}
}

func wantError(t *testing.T, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("got %v, want an error with %q", err, want)
	}
}

func TestGenesisFormatVersion1(t *testing.T) {
	g := fixtureGenesis(t)
	if want := core.ID(readFixture(t, "network-v1.hex")); g.ID() != want {
		t.Errorf("the network is %v, want %v", g.ID(), want)
	}
	saved, err := json.MarshalIndent(g, "", "  ")
	if err != nil || !bytes.Equal(append(saved, '\n'), readFixture(t, "genesis-v1.json")) {
		t.Errorf("saved %s with error %v", saved, err)
	}
}

func editGenesis(t *testing.T, old, replacement string) (g core.Genesis, err error) {
	t.Helper()
	file := string(readFixture(t, "genesis-v1.json"))
	if !strings.Contains(file, old) {
		t.Fatalf("the fixture has no %q", old)
	}
	err = json.Unmarshal([]byte(strings.ReplaceAll(file, old, replacement)), &g)
	return g, err
}

func TestNetworkIDFollowsValuesAndNotSpelling(t *testing.T) {
	want := fixtureGenesis(t).ID()
	for _, c := range []struct {
		old, edited string
		same        bool
	}{
		{"\n", "\r\n\t", true}, {"1000000", "1e6", true}, {"1024", "1024.0", true}, {"5e1f0a", "5E1F0A", true},
		{"15:04:05.25Z", "17:04:05.2500000+02:00", true}, {`"10s"`, `"10000ms"`, true}, {"genesis/1", `genesis\/1`, true},
		{"5e1f", "5e1e", false}, {"05.25Z", "05.251Z", false}, {"sha256", "blake3", false}, {": 8", ": 9", false},
		{"10s", "11s", false}, {"9s", "8s", false}, {": 16", ": 17", false}, {"1000000", "1000001", false},
		{"1024", "1025", false}, {"ab00", "ac00", false}, {": 12", ": 13", false},
	} {
		if g, err := editGenesis(t, c.old, c.edited); err != nil || (g.ID() == want) != c.same {
			t.Errorf("%q as %q: error %v, same network %t", c.old, c.edited, err, g.ID() == want)
		}
	}
}

func TestGenesisRefusals(t *testing.T) {
	for _, c := range [][3]string{
		{"genesis/1", "genesis/3", "this release reads"}, {"genesis/1", "genesis/2", `has no "proof_format"`},
		{`"paths"`, `"proof_format": 2, "paths"`, `unknown key "proof_format"`},
		{`genesis/1"`, `genesis/2", "proof_format": 0`, "1 or 2"}, {`genesis/1"`, `genesis/2", "proof_format": 3`, "1 or 2"},
		{`"format"`, `"kind"`, "not a genesis file"},
		{`"paths": 8,`, "", `has no "paths"`}, {`"paths": 8,`, `"paths": 8, "extra": 1,`, `unknown key "extra"`},
		{": 8", ": 8.5", "whole number"}, {": 8", ": -8", "whole number"}, {": 8", `: "8"`, "whole number"},
		{": 8", ": 0", "paths is 0"}, {"5e1f", "5e", "64 hexadecimal"}, {"sha256", "md5", `hash is "md5"`},
		{`"10s"`, "10", "a string"}, {"10s", "ten", "a duration"}, {"10s", "25h", "step is 25h"}, {"9s", "10s", "send_at is"},
		{"05.25Z", "05.25", "a time like"}, {"05.25Z", "05.2501Z", "milliseconds"}, {"2030", "1970", "year 1970"},
		{": 16", ": 7", "min_weight is 7"}, {"1000000", "15", "max_weight is 15"}, {"1000000", "2e12", "max_weight is"},
		{"1024", "1023", "block_size is"}, {": 12", ": 0", "base must"}, {`"height"`, `"tall"`, `base has no "height"`},
	} {
		_, err := editGenesis(t, c[0], c[1])
		wantError(t, err, c[2])
	}
	wantError(t, json.Unmarshal([]byte("[]"), new(core.Genesis)), "not a JSON object")
	_, err := json.Marshal(core.Genesis{Hash: hashers.SHA256})
	wantError(t, err, "random is all zeros")
}

func TestStepsAndTimes(t *testing.T) {
	g := fixtureGenesis(t)
	for offset, want := range map[time.Duration]uint64{-1: 0, 0: 0, g.Step - 1: 0, g.Step: 1, 7*g.Step + 1: 7} {
		if step, started := g.StepAt(g.Start.Add(offset)); step != want || started != (offset >= 0) {
			t.Errorf("%v after the start: step %d, started %t", offset, step, started)
		}
	}
	if g.StepStart(7).Sub(g.Start) != 7*g.Step || g.StepStart(math.MaxUint64).Year() < 2300 {
		t.Errorf("step 7 starts at %v and the last at %v", g.StepStart(7), g.StepStart(math.MaxUint64))
	}
}

func TestMessageFormatVersion1(t *testing.T) {
	g, data := fixtureGenesis(t), readFixture(t, "message-v1.hex")
	want := fixtureMessage(g)
	if got, err := g.DecodeMessage(data); err != nil || !reflect.DeepEqual(got, want) || !bytes.Equal(want.Encode(), data) {
		t.Errorf("decoded %v with error %v, and encoded %x", got, err, want.Encode())
	}
	// The record's fixture holds the IDs of the message and of its block.
	record, data := core.NewRecord(want.Header, hashers.Node{8}, 9), readFixture(t, "record-v1.hex")
	if got, err := core.DecodeRecord(data); err != nil || !reflect.DeepEqual(got, record) || !bytes.Equal(record.Encode(), data) {
		t.Errorf("decoded %v with error %v, and encoded %x", got, err, record.Encode())
	}
	if p := g.ProofParams(want.Header); p != (dpow.Params{Hash: hashers.SHA256, Challenge: record.ID, Weight: 100, Paths: 8}) {
		t.Errorf("the proof must show %v", p)
	}
}

func TestStateFormatVersion1(t *testing.T) {
	data := readFixture(t, "state-v1.hex")
	state, err := core.DecodeState(data)
	if err != nil || state.Step() != 3 || !bytes.Equal(state.Encode(), data) {
		t.Fatalf("decoded step %d with error %v, and encoded %x", state.Step(), err, state.Encode())
	}
	if _, err := core.New(fixtureGenesis(t), new(core.MemoryStore), state, core.Tip{}); err != nil {
		t.Error(err)
	}
	if _, err := core.New(testGenesis(), new(core.MemoryStore), state, core.Tip{}); !errors.Is(err, core.ErrWrongNetwork) {
		t.Errorf("another network's state gave %v", err)
	}
	data[len(data)-40] = 0
	_, err = core.DecodeState(data)
	wantError(t, err, "damaged")
}

func TestDamagedEncodingsAreRefused(t *testing.T) {
	for name, decode := range map[string]func([]byte) error{
		"message-v1.hex": func(b []byte) error { _, err := fixtureGenesis(t).DecodeMessage(b); return err },
		"record-v1.hex":  func(b []byte) error { _, err := core.DecodeRecord(b); return err },
		"message-v2.hex": func(b []byte) error { _, err := fixtureGenesis2(t).DecodeMessage(b); return err },
		"record-v2.hex":  func(b []byte) error { _, err := core.DecodeRecord(b); return err },
		"state-v1.hex":   func(b []byte) error { _, err := core.DecodeState(b); return err },
	} {
		data := readFixture(t, name)
		for size := range data {
			wantError(t, decode(data[:size]), "cut off")
		}
		wantError(t, decode(append(data, 0)), "1 spare bytes")
		data[0] = 3
		wantError(t, decode(data), "version 3")
	}
}

func TestMessageLimits(t *testing.T) {
	g := fixtureGenesis(t)
	for want, spoil := range map[string]func(m *core.Message){
		"another network":     func(m *core.Message) { m.Network[0]++ },
		"weight is 15":        func(m *core.Message) { m.Weight = 15 },
		"weight is 1000001":   func(m *core.Message) { m.Weight = 1000001 },
		"not sorted":          func(m *core.Message) { m.Coffer[0][0] = 9 },
		"repeats":             func(m *core.Message) { m.Coffer[0] = m.Coffer[1] },
		"names 65537":         func(m *core.Message) { m.Coffer = make([]core.ID, core.MaxCoffer+1) },
		"step 0 must":         func(m *core.Message) { m.Step = 0 },
		"takes no proposal":   func(m *core.Message) { m.Step, m.Proposal.Step = 3, 3 },
		"block of step 4":     func(m *core.Message) { m.Proposal.Step = 4 },
		"block has 1025":      func(m *core.Message) { m.Proposal.Txs[0] = make([]byte, g.MaxTxSize()+1) },
		"transaction has 0":   func(m *core.Message) { m.Proposal.Txs[0] = nil },
		"proof has 48":        func(m *core.Message) { m.Proof = m.Proof[1:] },
		"proof has 9000":      func(m *core.Message) { m.Proof = make([]byte, 9000) },
		"message has 3000236": func(m *core.Message) { m.Proof = make([]byte, 3000000) },
	} {
		m := fixtureMessage(g)
		spoil(&m)
		_, err := g.DecodeMessage(m.Encode())
		wantError(t, err, want)
	}
}

func TestDecodeBlockChecksWhatWasFetched(t *testing.T) {
	g := testGenesis()
	small, large := mmr.Block{Step: 2}, mmr.Block{Txs: [][]byte{make([]byte, g.BlockSize)}}
	if got, err := g.DecodeBlock(small.ID(), small.Append(nil)); err != nil || got.Step != 2 {
		t.Errorf("decoded %v with error %v", got, err)
	}
	_, err := g.DecodeBlock(large.ID(), small.Append(nil))
	wantError(t, err, "not "+large.ID().String())
	_, err = g.DecodeBlock(large.ID(), large.Append(nil))
	wantError(t, err, "may have 1024")
	if _, err := fixtureGenesis(t).DecodeBlock(large.ID(), large.Append(nil)); err != nil {
		t.Errorf("a block of the base: %v", err)
	}
}

func FuzzDecodeMessage(f *testing.F) {
	g := fixtureGenesis(f)
	m := fixtureMessage(g)
	f.Add(m.Encode())
	m.Step, m.Coffer, m.Proposal = 1, nil, nil
	f.Add(m.Encode())
	f.Add(readFixture(f, "message-v2.hex"))
	networks := []core.Genesis{g, fixtureGenesis2(f)}
	f.Fuzz(func(t *testing.T, data []byte) {
		for _, g := range networks {
			if m, err := g.DecodeMessage(data); err == nil && !bytes.Equal(m.Encode(), data) {
				t.Errorf("%x encodes again as %x", data, m.Encode())
			}
		}
	})
}
