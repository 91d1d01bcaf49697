package hashers_test

import (
	"fmt"
	"log"

	"github.com/sievebench/sievebench/hashers"
)

func ExampleBackend_Calls() {
	backend, err := hashers.Fastest(hashers.SHA256)
	if err != nil {
		log.Fatal(err)
	}
	var seed hashers.Node
	pairs := []hashers.Node{hashers.Counter(0), {}, hashers.Counter(1), {}}
	leaves := make([]hashers.Node, 2)
	backend.Calls(leaves, pairs, []hashers.Node{seed}, 0)
	fmt.Println(leaves[1] == hashers.SHA256.Call(seed, 0, pairs[2], pairs[3]))
	// Output: true
}
