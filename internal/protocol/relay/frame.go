package relay

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"

	"github.com/sievebench/sievebench/internal/protocol/wire"
)

// PieceSize is the length of each piece of a message but its last.
const PieceSize = 16 << 10

// Kind is the first byte of a frame.
type Kind byte

// After the kind, every frame has a Ref of 8 bytes. Integers are little-endian.
const (
	// Announce offers a message under a Ref that the sender chose. A Claim follows.
	Announce Kind = 1 + iota
	// Push is an Announce whose pieces follow unasked. It uses up an invitation.
	Push
	// Invite allows one Push of up to Bytes. Its Ref counts the pushes received, so that one which crosses a Push is void.
	Invite
	// Ask asks for a message up to its first Bytes.
	Ask
	// Piece has a length of 4 bytes, and then the next bytes of a message.
	Piece
	// Cancel withdraws an Ask. It is answered by Gone.
	Cancel
	// Gone says that no more pieces of a message follow.
	Gone
	// Probe has a random Ref, which an Echo returns to show that all before it has been read.
	Probe
	Echo
)

// Claim is what an announcement says of a message.
type Claim struct {
	// Key names the work. In proof format 2 its ID is the challenge, so that twins are pulled once.
	wire.Key
	Weight uint64
	Size   int
	// Ticket tells rival proofs of one ID apart. The least is the best.
	Ticket [16]byte
	// Fresh is set if the announcer knows that its Online-Sieve keeps the message, and can serve the blocks of
	// its vote. Correct nodes can differ on it.
	Fresh bool
}

// Frame is the unit that a link carries, in order and without loss.
type Frame struct {
	Kind  Kind
	Ref   uint64
	Claim Claim  // of Announce and Push
	Bytes int    // of Invite and Ask
	Data  []byte // of Piece
}

const (
	headSize  = 1 + 8
	countSize = 4
	claimSize = 8 + 32 + 8 + countSize + 16 + 1
)

// ErrMalformed means that the bytes are no frame. No correct peer sends such.
var ErrMalformed = errors.New("malformed frame")

func (k Kind) bodySize() int {
	switch k {
	case Announce, Push:
		return claimSize
	case Invite, Ask, Piece:
		return countSize
	}
	return 0
}

// Size is the length of the frame's encoding.
func (f *Frame) Size() int { return headSize + f.Kind.bodySize() + len(f.Data) }

// Append adds the frame's one encoding to data.
func (f *Frame) Append(data []byte) []byte {
	le := binary.LittleEndian
	data = le.AppendUint64(append(data, byte(f.Kind)), f.Ref)
	switch f.Kind {
	case Announce, Push:
		data = append(le.AppendUint64(data, f.Claim.Step), f.Claim.ID[:]...)
		data = le.AppendUint32(le.AppendUint64(data, f.Claim.Weight), uint32(f.Claim.Size))
		data = append(data, f.Claim.Ticket[:]...)
		if f.Claim.Fresh {
			return append(data, 1)
		}
		return append(data, 0)
	case Invite, Ask:
		return le.AppendUint32(data, uint32(f.Bytes))
	case Piece:
		return append(le.AppendUint32(data, uint32(len(f.Data))), f.Data...)
	}
	return data
}

// ReadFrame reads one frame, and allocates at most PieceSize for it. An error is r's, or wraps ErrMalformed.
func ReadFrame(r io.Reader) (Frame, error) {
	le := binary.LittleEndian
	var buffer [headSize + claimSize]byte
	if _, err := io.ReadFull(r, buffer[:headSize]); err != nil {
		return Frame{}, err
	}
	f := Frame{Kind: Kind(buffer[0]), Ref: le.Uint64(buffer[1:])}
	if f.Kind < Announce || f.Kind > Echo {
		return Frame{}, fmt.Errorf("%w: its kind is %d", ErrMalformed, f.Kind)
	}
	body := buffer[headSize:][:f.Kind.bodySize()]
	if _, err := io.ReadFull(r, body); err != nil {
		return Frame{}, err
	}
	switch f.Kind {
	case Announce, Push:
		size, fresh := le.Uint32(body[48:]), body[68]
		if size > math.MaxInt32 || fresh > 1 {
			return Frame{}, fmt.Errorf("%w: it claims %d bytes, with flags %d", ErrMalformed, size, fresh)
		}
		f.Claim = Claim{Key: wire.Key{Step: le.Uint64(body), ID: [32]byte(body[8:])}, Weight: le.Uint64(body[40:]), Size: int(size), Ticket: [16]byte(body[52:]), Fresh: fresh == 1}
	case Invite, Ask:
		count := le.Uint32(body)
		if count > math.MaxInt32 {
			return Frame{}, fmt.Errorf("%w: it counts %d bytes", ErrMalformed, count)
		}
		f.Bytes = int(count)
	case Piece:
		length := le.Uint32(body)
		if length == 0 || length > PieceSize {
			return Frame{}, fmt.Errorf("%w: a piece has %d bytes, and must have 1 to %d", ErrMalformed, length, PieceSize)
		}
		f.Data = make([]byte, length)
		if _, err := io.ReadFull(r, f.Data); err != nil {
			return Frame{}, err
		}
	}
	return f, nil
}
