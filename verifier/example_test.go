package verifier_test

import (
	"context"
	"errors"
	"fmt"
	"log"

	"github.com/sievebench/sievebench/dpow"
	"github.com/sievebench/sievebench/hashers"
	"github.com/sievebench/sievebench/prover"
	"github.com/sievebench/sievebench/verifier"
)

func ExampleVerifier_Verify() {
	params := dpow.Params{Hash: hashers.BLAKE3, Weight: 4096, Paths: 64}
	proof, err := prover.Prove(context.Background(), params, prover.Options{})
	if err != nil {
		log.Fatal(err)
	}
	backend, err := hashers.Fastest(params.Hash)
	if err != nil {
		log.Fatal(err)
	}
	v := verifier.New(backend)
	_, err = v.Verify(params, proof.Bytes)
	fmt.Println("as made:", err)

	params.Weight *= 2
	_, err = v.Verify(params, proof.Bytes)
	fmt.Println("refused at twice the weight:", errors.Is(err, verifier.ErrInvalid))
	// Output:
	// as made: <nil>
	// refused at twice the weight: true
}
