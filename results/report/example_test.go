package report_test

import (
	"context"
	"fmt"
	"log"
	"os"

	"github.com/sievebench/sievebench/results"
	"github.com/sievebench/sievebench/results/report"
)

func ExampleWrite() {
	file, err := results.Read("../testdata/profile-v1.json")
	if err != nil {
		log.Fatal(err)
	}
	dir, err := os.MkdirTemp("", "report")
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = os.RemoveAll(dir) }()
	fmt.Println(report.Write(context.Background(), dir, []results.File{file}))
	entries, _ := os.ReadDir(dir)
	fmt.Println(entries)
	// Output:
	// <nil>
	// [- README.md d charts/ - index.html]
}
