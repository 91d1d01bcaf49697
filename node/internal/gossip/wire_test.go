package gossip

import (
	"bytes"
	"slices"
	"testing"

	"github.com/sievebench/sievebench/node/internal/store"
)

func FuzzPeerBytes(f *testing.F) {
	keys := []store.Key{{Step: 1}, {Step: 2}}
	for _, data := range [][]byte{request{askKeys, keys[:1]}.encode(), request{askMessages, keys}.encode(), request{askBlocks, keys[:1]}.encode(), appendKeys(nil, keys)} {
		var framed bytes.Buffer
		must(f, writeFrame(&framed, data))
		f.Add(framed.Bytes())
	}
	f.Fuzz(func(t *testing.T, framed []byte) {
		data, err := readFrame(bytes.NewReader(framed), maxRequestSize, func(size int) {
			if size > maxRequestSize {
				t.Fatalf("%d bytes are expected", size)
			}
		})
		if err != nil {
			return
		}
		if r, err := decodeRequest(data); err == nil && (!bytes.Equal(r.encode(), data) || r.kind != askMessages && len(r.keys) != 1) {
			t.Fatalf("%x is read as %+v", data, r)
		}
		if page, err := decodePage(data, store.Key{}); err == nil && (!bytes.Equal(appendKeys(nil, page), data) || !slices.IsSortedFunc(page, store.Key.Compare)) {
			t.Fatalf("%x is read as %+v", data, page)
		}
	})
}

func TestRequestsAndPagesKeepToTheirLimits(t *testing.T) {
	one := []store.Key{{Step: 1}}
	for _, r := range []request{{0, one}, {askKeys, nil}, {askMessages, make([]store.Key, MaxAsked+1)}, {askBlocks, []store.Key{{Step: MaxBlocks + 1}}}} {
		if _, err := decodeRequest(r.encode()); err == nil {
			t.Errorf("%+v is accepted", r)
		}
	}
	if _, err := decodePage(appendKeys(nil, one), one[0]); err == nil {
		t.Error("a page that does not advance is accepted")
	}
}
