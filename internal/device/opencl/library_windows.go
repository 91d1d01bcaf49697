package opencl

import (
	"os"

	"golang.org/x/sys/windows"
)

func openLibrary() (uintptr, error) {
	library, err := windows.LoadLibraryEx("OpenCL.dll", 0, windows.LOAD_LIBRARY_SEARCH_SYSTEM32)
	return uintptr(library), err
}

func forbiddenDeviceFile() string { return "" }

// PrivateStdout returns the standard output, and sends whatever a driver prints there to standard error instead.
func PrivateStdout() (*os.File, error) {
	return os.Stdout, windows.SetStdHandle(windows.STD_OUTPUT_HANDLE, windows.Stderr)
}
