package descriptors

import "testing"

func TestSharesLeaveRoomForFilesAndDials(t *testing.T) {
	for limit := 64; limit <= plenty; limit += 7 {
		s := Divide(limit)
		if spare := limit - s.API - s.Handshakes - s.Links; spare < min(limit/2, 128) || min(s.API, s.Handshakes, s.Links) < 5 {
			t.Fatalf("%d descriptors are divided into %+v", limit, s)
		}
	}
}
