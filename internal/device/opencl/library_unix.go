//go:build unix

package opencl

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"

	"github.com/ebitengine/purego"
	"golang.org/x/sys/unix"
)

func openLibrary() (uintptr, error) {
	name := "libOpenCL.so.1"
	if runtime.GOOS == "darwin" {
		name = "/System/Library/Frameworks/OpenCL.framework/OpenCL"
	}
	return purego.Dlopen(name, purego.RTLD_NOW|purego.RTLD_GLOBAL)
}

// forbiddenDeviceFile returns a file of a GPU that this user may not open, or "".
func forbiddenDeviceFile() string {
	for _, pattern := range []string{"/dev/nvidia[0-9]*", "/dev/kfd", "/dev/dri/renderD*"} {
		paths, _ := filepath.Glob(pattern) // the patterns are valid
		for _, path := range paths {
			if errors.Is(unix.Access(path, unix.R_OK|unix.W_OK), fs.ErrPermission) {
				return path
			}
		}
	}
	return ""
}

// PrivateStdout returns the standard output, and sends whatever a driver prints there to standard error instead.
func PrivateStdout() (*os.File, error) {
	private, err := unix.Dup(unix.Stdout)
	if err != nil {
		return nil, err
	}
	unix.CloseOnExec(private)
	return os.NewFile(uintptr(private), "stdout"), unix.Dup2(unix.Stderr, unix.Stdout)
}
