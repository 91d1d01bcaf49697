package prover_test

import (
	"context"
	"fmt"
	"log"
	"time"

	"github.com/sievebench/sievebench/dpow"
	"github.com/sievebench/sievebench/hashers"
	"github.com/sievebench/sievebench/prover"
)

func ExampleProve() {
	params := dpow.Params{Hash: hashers.SHA256, Challenge: hashers.SHA256.Sum([]byte("a header")), Weight: 100_000, Paths: 507}
	proof, err := prover.Prove(context.Background(), params, prover.Options{})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(len(proof.Bytes), "bytes")
	// Output: 54577 bytes
}

func ExampleProver_ProveUntil() {
	// The weight is the greatest wanted. This one is reached long before the deadline.
	params := dpow.Params{Hash: hashers.SHA256, Challenge: hashers.SHA256.Sum([]byte("a header")), Weight: 100_000, Paths: 343, Format: dpow.Format2}
	proof, err := prover.New(prover.Options{}).ProveUntil(context.Background(), params, prover.Goal{Deadline: time.Now().Add(time.Minute)})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println("weight", proof.Weight)
	// Output: weight 100000
}
