package dpow_test

import (
	"fmt"

	"github.com/sievebench/sievebench/dpow"
)

func ExampleSoundPaths() {
	fmt.Println(dpow.SoundPaths(0.9, 40, 1<<36))
	fmt.Println(dpow.PaperPaths(0.9, 40))
	// Output:
	// 507 <nil>
	// 264 <nil>
}
