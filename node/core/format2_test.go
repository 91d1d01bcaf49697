package core_test

import (
	"bytes"
	"crypto/ed25519"
	"encoding/binary"
	"encoding/json"
	"errors"
	"math/big"
	"reflect"
	"slices"
	"testing"

	"filippo.io/edwards25519"

	"github.com/sievebench/sievebench/dpow"
	"github.com/sievebench/sievebench/hashers"
	"github.com/sievebench/sievebench/node/core"
)

func fixtureGenesis2(t testing.TB) (g core.Genesis) {
	t.Helper()
	if err := json.Unmarshal(readFixture(t, "genesis-v2.json"), &g); err != nil {
		t.Fatal(err)
	}
	return g
}

func fixtureMessage2(g core.Genesis) core.Message {
	key, m := core.NewMessageKey([32]byte{3}), fixtureMessage(g)
	m.ProofFormat, m.Nonce, m.Proof = dpow.Format2, key.Nonce(), bytes.Repeat([]byte{7}, dpow.Format2.HeadSize())
	return key.Sign(m)
}

func TestGenesisFormatVersion2(t *testing.T) {
	g := fixtureGenesis2(t)
	if want := core.ID(readFixture(t, "network-v2.hex")); g.ID() != want || g.ProofFormat != dpow.Format2 {
		t.Errorf("the network is %v of format %d, want %v", g.ID(), g.ProofFormat, want)
	}
	for format, name := range map[dpow.Format]string{dpow.Format2: "genesis-v2.json", dpow.Format1: "genesis-v1.json"} {
		g.ProofFormat = format
		saved, err := json.MarshalIndent(g, "", "  ")
		if err != nil || !bytes.Equal(append(saved, '\n'), readFixture(t, name)) {
			t.Errorf("saved %s with error %v", saved, err)
		}
		if (g.ID() == fixtureGenesis(t).ID()) != (format == dpow.Format1) {
			t.Errorf("format %d has the network %v", format, g.ID())
		}
	}
}

func TestMessageFormatVersion2(t *testing.T) {
	g, data := fixtureGenesis2(t), readFixture(t, "message-v2.hex")
	want := fixtureMessage2(g)
	if got, err := g.DecodeMessage(data); err != nil || !reflect.DeepEqual(got, want) || !bytes.Equal(want.Encode(), data) {
		t.Errorf("decoded %v with error %v, and encoded %x", got, err, want.Encode())
	}
	record, data := core.NewRecord(want.Header, hashers.Node{8}, 9), readFixture(t, "record-v2.hex")
	if got, err := core.DecodeRecord(data); err != nil || !reflect.DeepEqual(got, record) || !bytes.Equal(record.Encode(), data) {
		t.Errorf("decoded %v with error %v, and encoded %x", got, err, record.Encode())
	}
	p, err := g.Authenticate(want)
	if err != nil || p != (dpow.Params{Hash: hashers.SHA256, Challenge: record.Challenge, Weight: 100, Paths: 8, Format: dpow.Format2}) {
		t.Errorf("the proof must show %v, with error %v", p, err)
	}
	if merged := record.Merge(core.NewRecord(want.Header, hashers.Node{1}, 1)); merged.Ticket != record.Ticket || merged.Arrived != 1 {
		t.Errorf("a second copy gave %v", merged)
	}
}

func TestTwinsShareAChallengeAndNoName(t *testing.T) {
	h := fixtureMessage2(fixtureGenesis2(t)).Header
	twin := h
	twin.Weight++
	if twin.Challenge() != h.Challenge() || twin.ID() == h.ID() || twin.ID() != core.MessageID(h.Challenge(), twin.Weight) {
		t.Errorf("challenges %v and %v, names %v and %v", h.Challenge(), twin.Challenge(), h.ID(), twin.ID())
	}
}

func TestANetworkTakesOnlyItsOwnFormat(t *testing.T) {
	first, second := fixtureGenesis(t), fixtureGenesis2(t)
	_, err := first.DecodeMessage(fixtureMessage2(first).Encode())
	wantError(t, err, "has proof format 2")
	_, err = second.DecodeMessage(fixtureMessage(second).Encode())
	wantError(t, err, "has proof format 1")
	if _, err := second.DecodeMessage(fixtureMessage(first).Encode()); !errors.Is(err, core.ErrWrongNetwork) {
		t.Errorf("another network's message gave %v", err)
	}
}

func TestOnlyItsMakerCanChangeAMessage(t *testing.T) {
	g := fixtureGenesis2(t)
	data := fixtureMessage2(g).Encode()
	for at := range data {
		changed := slices.Clone(data)
		changed[at] ^= 1
		m, err := g.DecodeMessage(changed)
		if err == nil {
			_, err = g.Authenticate(m)
		}
		if err == nil {
			t.Errorf("byte %d of %d can be changed", at, len(data))
		}
	}

	// Adding the group's order to S leaves the equation true.
	m := fixtureMessage2(g)
	order, _ := new(big.Int).SetString("1000000000000000000000000000000014def9dea2f79cd65812631a5cf5d3ed", 16)
	s := m.Signature[32:]
	slices.Reverse(s)
	order.Add(order, new(big.Int).SetBytes(s)).FillBytes(s)
	slices.Reverse(s)
	_, err := g.Authenticate(m)
	wantError(t, err, "signature")
}

func TestKeysForWhichAnyoneCanSignAreRefused(t *testing.T) {
	g := fixtureGenesis2(t)
	for _, key := range smallOrderKeys(t) {
		m := fixtureMessage2(g)
		m.Nonce, m.Signature = key, [64]byte{1} // R is the identity, and S is 0
		forged := false
		for ; !forged && m.Weight < 1000; m.Weight++ {
			challenge := m.Challenge()
			signed := slices.Concat([]byte("sieve-signature"), challenge[:], binary.LittleEndian.AppendUint64(nil, m.Weight), m.Proof)
			if forged = ed25519.Verify(key[:], signed, m.Signature[:]); forged {
				_, err := g.Authenticate(m)
				wantError(t, err, "small order")
			}
		}
		if !forged {
			t.Errorf("found no forgery for the key %x", key)
		}
	}
}

// smallOrderKeys returns the eight points of small order, and the identity spelt with its sign bit set.
func smallOrderKeys(t *testing.T) [][32]byte {
	encoded, _ := new(big.Int).SetString("26e8958fc2b227b045c3f489f2ef98f0d5dfac05d3c63339b13802886d53fc05", 16)
	generator, err := new(edwards25519.Point).SetBytes(encoded.Bytes())
	if err != nil {
		t.Fatal(err)
	}
	keys, point := [][32]byte{{0: 1, 31: 0x80}}, edwards25519.NewIdentityPoint()
	for range 8 {
		keys = append(keys, [32]byte(point.Add(point, generator).Bytes()))
	}
	return keys
}
