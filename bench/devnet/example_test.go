package devnet_test

import (
	"context"
	"fmt"
	"log"

	"github.com/sievebench/sievebench/bench/devnet"
)

func Example() {
	summary, err := devnet.Run(context.Background(), devnet.Config{Nodes: 2, Steps: 8})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println("the nodes agree:", summary.Consistent)
	// Output: the nodes agree: true
}
