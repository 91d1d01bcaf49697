package hashers

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
)

// ErrWrongAnswer is the reason why a backend that runs cannot be used.
var ErrWrongAnswer = errors.New("it gives wrong digests in its known-answer test")

// knownAnswers are the digests of the transcript below. The tests derive them from Hash.Sum alone.
var knownAnswers = map[Hash]string{
	SHA256: "694ec56a13baef5c7bd53544036c6b8baccd9245bfdef62d68669fc86d1efaaa",
	BLAKE3: "eb80a836dba0597656333733ee81c8d03291bc1b9a9d198c22375df79375f08c",
}

// The test takes more calls than two groups of the widest kernel, and leaves beyond 2^32.
const (
	testCalls  = 2*maxLanes + 3
	testHeight = 2
	testLevel  = 0xa7
)

func testInputs() (nodes []Node, indices []uint64) {
	for i := range 3 * testCalls {
		digest := sha256.Sum256([]byte{byte(i)})
		nodes = append(nodes, Node(digest[:]))
	}
	for i := range uint64(testCalls) {
		indices = append(indices, i*0xf3c5a197)
	}
	return nodes, indices
}

// knownAnswerTest runs every kernel of the backend, in every lane.
func (b *Backend) knownAnswerTest() error {
	if _, err := ParseHash(string(b.hash)); err != nil {
		return err
	}
	nodes, indices := testInputs()
	pairs, seeds := nodes[:2*testCalls], nodes[2*testCalls:]
	out := make([]Node, 3*testCalls)
	b.batch(out[:testCalls], pairs, seeds, testLevel)
	b.batch(out[testCalls:2*testCalls], pairs, seeds[:1], testLevel)
	forest := b.newForest(seeds[0])
	if err := forest.Roots(context.Background(), out[2*testCalls:], testHeight, indices); err != nil {
		return err
	}
	if transcriptDigest(out, forest.least) != knownAnswers[b.hash] {
		return ErrWrongAnswer
	}
	return nil
}

func transcriptDigest(outputs []Node, least Ticket) string {
	transcript := []byte{least.Level}
	for _, n := range append(outputs, least.A, least.B, least.Output) {
		transcript = append(transcript, n[:]...)
	}
	digest := sha256.Sum256(transcript)
	return hex.EncodeToString(digest[:])
}
