// Command sievebench-opencl drives one OpenCL device for sievebench, which starts it and talks to it over a pipe.
package main

import (
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"golang.org/x/term"

	"github.com/sievebench/sievebench/internal/buildinfo"
	"github.com/sievebench/sievebench/internal/device/opencl"
	"github.com/sievebench/sievebench/internal/device/pipe"
)

func main() {
	if len(os.Args) > 1 || term.IsTerminal(int(os.Stdin.Fd())) {
		fmt.Printf("sievebench-opencl %s is started by sievebench. Keep the two together, and run: sievebench devices\n", buildinfo.Name())
		return
	}
	// A signal to the whole group is for sievebench to act on. This program ends when its input does.
	signal.Ignore(os.Interrupt, syscall.SIGTERM)
	if err := serve(); err != nil {
		fmt.Fprintln(os.Stderr, "sievebench-opencl:", err)
		os.Exit(1)
	}
}

func serve() error {
	out, err := opencl.PrivateStdout()
	if err != nil {
		return err
	}
	return pipe.Serve(new(opencl.Engine), os.Stdin, out)
}
