// Command _asm generates the assembly kernels of package hashers.
//
// Each hash function is written once, as arithmetic on words. The generator folds what is constant,
// hoists what a row shares, interleaves independent streams and allocates registers; a machine
// spells the result in one instruction set. Run it with go generate in package hashers.
//
// With the argument retune, it searches for timetables that are faster on this processor.
package main

import (
	"log"
	"os"
)

func main() {
	log.SetFlags(0)
	if err := run(os.Args[1:]); err != nil {
		log.Fatal(err)
	}
}

func run(args []string) error {
	switch {
	case len(args) > 0 && args[0] == "retune":
		return retune(args[1:])
	case len(args) == 2 && args[0] == writeCandidatesCommand:
		return writeCandidates(args[1], os.Stdin)
	}
	for _, a := range []architecture{arm64(), amd64()} {
		for _, r := range a.recipes {
			d := r()
			d.compile(timetables[d.name])
		}
		a.addPlainFunctions()
		if err := a.write("../kernels_" + a.name); err != nil {
			return err
		}
	}
	return nil
}
