package history

import (
	"bytes"
	"slices"
	"testing"

	"github.com/sievebench/sievebench/internal/protocol/wire"
	"github.com/sievebench/sievebench/node/internal/transport"
)

func FuzzPeerBytes(f *testing.F) {
	keys := []wire.Key{{Step: 1}, {Step: 2}}
	for _, data := range [][]byte{request{askKeys, keys[:1]}.encode(), request{askMessages, keys}.encode(), request{askBlocks, keys[:1]}.encode(), appendKeys(nil, keys)} {
		f.Add(transport.Frame(data))
	}
	f.Fuzz(func(t *testing.T, framed []byte) {
		data, err := transport.ReadFrame(bytes.NewReader(framed), maxRequestSize, func(size int) {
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
		if page, err := decodePage(data, wire.Key{}); err == nil && (!bytes.Equal(appendKeys(nil, page), data) || !slices.IsSortedFunc(page, wire.Key.Compare)) {
			t.Fatalf("%x is read as %+v", data, page)
		}
	})
}

func TestRequestsAndPagesKeepToTheirLimits(t *testing.T) {
	one := []wire.Key{{Step: 1}}
	for _, r := range []request{{0, one}, {askKeys, nil}, {askMessages, make([]wire.Key, wire.MaxAsked+1)}, {askBlocks, []wire.Key{{Step: wire.MaxBlocks + 1}}}} {
		if _, err := decodeRequest(r.encode()); err == nil {
			t.Errorf("%+v is accepted", r)
		}
	}
	if _, err := decodePage(appendKeys(nil, one), one[0]); err == nil {
		t.Error("a page that does not advance is accepted")
	}
}
