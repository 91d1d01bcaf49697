package peerbook

import (
	"encoding/binary"
	"errors"
	"net/netip"
	"strings"
)

const (
	maxOwn, maxOthers = 8, 32
	maxIDLength       = 64
	// MaxAnswerSize is the size of the largest encoded Answer.
	MaxAnswerSize = (maxOwn + maxOthers) * (1 + maxIDLength + 1 + 16 + 2)
)

// An Answer is what a peer says when asked for addresses.
type Answer struct {
	// Own are its own addresses. One with no IP (0.0.0.0 or ::) stands for the IP at which the asker sees it.
	Own    []netip.AddrPort
	Others []Contact
}

var errMalformed = errors.New("the list of addresses is malformed")

// Encode writes a record for each address: an ID and an IP, each after a byte with its length, and
// a little-endian port. The peer's own addresses come first, with an empty ID.
func (a Answer) Encode() (data []byte) {
	put := func(c Contact) {
		ip := c.Addr.Addr().AsSlice()
		data = append(append(data, byte(len(c.ID))), c.ID...)
		data = append(append(data, byte(len(ip))), ip...)
		data = binary.LittleEndian.AppendUint16(data, c.Addr.Port())
	}
	for _, addr := range a.Own {
		put(Contact{Addr: addr})
	}
	for _, c := range a.Others {
		put(c)
	}
	return data
}

// DecodeAnswer takes only what Encode writes, within the limits.
func DecodeAnswer(data []byte) (a Answer, err error) {
	for len(data) > 0 {
		id, rest := cutField(data)
		rawIP, rest := cutField(rest)
		ip, isIP := netip.AddrFromSlice(rawIP)
		if !isIP || len(rest) < 2 {
			return Answer{}, errMalformed
		}
		c := Contact{ID(id), netip.AddrPortFrom(ip, binary.LittleEndian.Uint16(rest))}
		switch data = rest[2:]; {
		case c.ID == "" && len(a.Others) == 0 && len(a.Own) < maxOwn:
			a.Own = append(a.Own, c.Addr)
		case c.ID.wellFormed() && len(a.Others) < maxOthers:
			a.Others = append(a.Others, c)
		default:
			return Answer{}, errMalformed
		}
	}
	return a, nil
}

// cutField returns nothing if the data is cut off.
func cutField(data []byte) (field, rest []byte) {
	if len(data) == 0 || len(data) <= int(data[0]) {
		return nil, nil
	}
	end := 1 + int(data[0])
	return data[1:end], data[end:]
}

func (id ID) wellFormed() bool {
	const base58 = "123456789ABCDEFGHJKLMNPQRSTUVWXYZabcdefghijkmnopqrstuvwxyz"
	return id != "" && len(id) <= maxIDLength && strings.Trim(string(id), base58) == ""
}
