package core

import (
	"crypto/ed25519"
	"errors"

	"filippo.io/edwards25519"

	"github.com/sievebench/sievebench/dpow"
)

const signatureDomain = "sieve-signature"

// MessageKey signs one message of format 2, so that only its maker can name its weight. It is no identity.
type MessageKey struct {
	private [ed25519.PrivateKeySize]byte
}

// NewMessageKey derives a key from a secret, which must be fresh and random.
func NewMessageKey(secret [32]byte) MessageKey {
	return MessageKey{[ed25519.PrivateKeySize]byte(ed25519.NewKeyFromSeed(secret[:]))}
}

// Nonce returns the public key, which is the Nonce of the header to be signed.
func (k MessageKey) Nonce() [32]byte { return [32]byte(k.private[ed25519.SeedSize:]) }

// Sign returns m with its Signature. All else in m must be final.
func (k MessageKey) Sign(m Message) Message {
	m.Signature = [ed25519.SignatureSize]byte(ed25519.Sign(k.private[:], signedBytes(m.Challenge(), m)))
	return m
}

// signedBytes leave out the siblings, since the head allows only one list of them.
func signedBytes(challenge ID, m Message) []byte {
	data := appendUint64(append([]byte(signatureDomain), challenge[:]...), m.Weight)
	return append(data, m.Proof[:min(len(m.Proof), dpow.Format2.HeadSize())]...)
}

// Authenticate checks the signature of a message from [Genesis.DecodeMessage], and says what its proof
// must show. A message of format 1 has no signature to check.
func (g Genesis) Authenticate(m Message) (dpow.Params, error) {
	p := g.ProofParams(m.Header)
	if g.ProofFormat != dpow.Format2 {
		return p, nil
	}
	if err := checkPublicKey(m.Nonce); err != nil {
		return dpow.Params{}, err
	}
	// Verify takes one encoding of a signature only, so nobody can make a second from the first.
	if !ed25519.Verify(m.Nonce[:], signedBytes(p.Challenge, m), m.Signature[:]) {
		return dpow.Params{}, errors.New("the signature is not that of the header's key")
	}
	return p, nil
}

// checkPublicKey refuses the points of small order, which ed25519.Verify accepts, and for which anyone can sign.
func checkPublicKey(key [32]byte) error {
	point, err := new(edwards25519.Point).SetBytes(key[:])
	if err != nil {
		return errors.New("the header's nonce is not an Ed25519 public key")
	}
	if point.MultByCofactor(point).Equal(edwards25519.NewIdentityPoint()) == 1 {
		return errors.New("the header's key is of small order, so anyone could sign with it")
	}
	return nil
}
