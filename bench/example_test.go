package bench_test

import (
	"context"
	"fmt"
	"log"

	"github.com/sievebench/sievebench/bench"
)

func ExampleRun() {
	run, err := bench.Run(context.Background(), bench.Options{Suites: []string{"weights"}, Quick: true})
	if err != nil {
		log.Fatal(err)
	}
	lightest := run.Figures[0]
	fmt.Println(lightest.Metric, "at", lightest.Axis, lightest.X, "from", len(lightest.Samples), "samples")
	// Output: time at weight 16384 from 6 samples
}
