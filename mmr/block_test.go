package mmr_test

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"reflect"
	"strings"
	"testing"

	"github.com/sievebench/sievebench/mmr"
)

func TestBlockFormatVersion1(t *testing.T) {
	want := mmr.Block{Parent: mmr.BlockID{0xab}, Step: 258, Txs: [][]byte{[]byte("hi"), {0}}}
	data, err := hex.DecodeString("01" + "ab" + strings.Repeat("00", 31) + "0201000000000000" + "020000006869" + "0100000000")
	if err != nil {
		t.Fatal(err)
	}
	if got, err := mmr.DecodeBlock(data); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("decoded %v with error %v, want %v", got, err, want)
	}
	if got := want.Append(nil); !bytes.Equal(got, data) || want.Size() != len(data) {
		t.Errorf("encoded %x with size %d, want %x", got, want.Size(), data)
	}
	if id := sha256.Sum256(append([]byte("sieve-block"), data...)); want.ID() != id {
		t.Errorf("the ID is %v, want %x", want.ID(), id)
	}
}

func TestDecodeBlockRefusals(t *testing.T) {
	encode := func(txs ...[]byte) []byte { return mmr.Block{Txs: txs}.Append(nil) }
	good := encode([]byte("hello"))
	for _, c := range []struct {
		data []byte
		want string
	}{
		{nil, "cut off"},
		{good[:len(good)-1], "cut off"},
		{good[:len(good)-7], "cut off"},
		{append([]byte{2}, good[1:]...), "version 2"},
		{encode(nil), "has 0 bytes"},
		{encode(make([]byte, mmr.MaxTxSize+1)), "has 65537 bytes"},
		{make([]byte, mmr.MaxBlockSize+1), "may have 4194304"},
	} {
		if _, err := mmr.DecodeBlock(c.data); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("got %v, want an error with %q", err, c.want)
		}
	}
}
