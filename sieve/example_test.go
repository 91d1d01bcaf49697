package sieve_test

import (
	"fmt"
	"log"

	"github.com/sievebench/sievebench/sieve"
)

// The message "hoarded" was begun in step 0 and stamped 1, so it could name nothing correct.
func Example() {
	steps := [][]sieve.Message[string]{
		{{ID: "alice0", Weight: 4}, {ID: "bob0", Weight: 3}, {ID: "mallory0", Weight: 1}},
		{
			{ID: "alice1", Weight: 4, Coffer: []string{"alice0", "bob0", "mallory0"}},
			{ID: "bob1", Weight: 3, Coffer: []string{"alice0", "bob0"}},
			{ID: "hoarded", Weight: 2, Coffer: []string{"mallory0"}},
		},
	}
	rho := sieve.Rho{Num: 1, Den: 3}

	var online sieve.Delivery[string]
	for _, messages := range steps {
		next, err := sieve.Online(rho, online, messages)
		if err != nil {
			log.Fatal(err)
		}
		online = next
	}
	fmt.Println("present throughout:", online.Kept)

	history := func(step uint64) ([]sieve.Message[string], error) { return steps[step], nil }
	joined, err := sieve.Bootstrap(rho, sieve.Delivery[string]{}, 2, history)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println("joining at step 2: ", joined.Kept)
	// Output:
	// present throughout: [{alice1 4} {bob1 3}]
	// joining at step 2:  [{alice1 4} {bob1 3}]
}
