package results_test

import (
	"fmt"
	"log"

	"github.com/sievebench/sievebench/results"
)

func ExampleReadProfile() {
	profile, err := results.ReadProfile("testdata/profile-v1.json")
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(profile.Host.Label, profile.Hash, profile.Paths)
	// Output: Zürich rack 2 sha256 507
}
