// Package opencl builds subtrees and pays tolls on an OpenCL device. It loads the system's library at run time,
// with no cgo. That makes a program dynamic, so only cmd/sievebench-opencl imports it.
package opencl

import (
	"bytes"
	"fmt"
	"sync"
	"unsafe"

	"github.com/ebitengine/purego"
)

// A handle is any OpenCL object.
type handle uintptr

// A status is OpenCL's result code.
type status int32

// The constants of OpenCL 1.2 that are used here.
const (
	platformName = 0x0902

	typeCPU, typeGPU, typeAll = 1 << 1, 1 << 2, 0xffffffff

	deviceType              = 0x1000
	deviceComputeUnits      = 0x1002
	deviceLittleEndian      = 0x1026
	deviceAvailable         = 0x1027
	deviceCompilerAvailable = 0x1028
	deviceName              = 0x102b
	driverVersion           = 0x102d
	deviceNativeWidthInt    = 0x1038

	memReadWrite    = 1
	programBuildLog = 0x1183
	kernelGroupSize = 0x11b0
	eventStatus     = 0x11d3
)

var statusNames = map[status]string{
	-2: "the device is not available", -4: "the device is out of memory", -5: "the device is out of resources",
	-6: "the host is out of memory", -11: "the build failed", -54: "the group size is not allowed",
}

// of returns the error of a call to the named function, or nil.
func (s status) of(function string) error {
	if s == 0 {
		return nil
	}
	if name, known := statusNames[s]; known {
		return fmt.Errorf("%s: %s (OpenCL error %d)", function, name, s)
	}
	return fmt.Errorf("%s: OpenCL error %d", function, s)
}

// cl holds the library's functions, once load has succeeded.
var cl struct {
	getPlatformIDs  func(room uint32, platforms *handle, count *uint32) status
	getPlatformInfo func(platform handle, name uint32, size uintptr, value unsafe.Pointer, used *uintptr) status
	getDeviceIDs    func(platform handle, kind uint64, room uint32, devices *handle, count *uint32) status
	getDeviceInfo   func(device handle, name uint32, size uintptr, value unsafe.Pointer, used *uintptr) status

	createContext      func(properties *uintptr, count uint32, devices *handle, notify, data uintptr, s *status) handle
	createCommandQueue func(context, device handle, properties uint64, s *status) handle
	createBuffer       func(context handle, flags uint64, size uintptr, host unsafe.Pointer, s *status) handle
	releaseMemObject   func(buffer handle) status

	createProgramWithSource func(context handle, count uint32, sources **byte, sizes *uintptr, s *status) handle
	buildProgram            func(program handle, count uint32, devices *handle, options string, notify, data uintptr) status
	getProgramBuildInfo     func(program, device handle, name uint32, size uintptr, value unsafe.Pointer, used *uintptr) status
	createKernel            func(program handle, name string, s *status) handle
	getKernelWorkGroupInfo  func(kernel, device handle, name uint32, size uintptr, value unsafe.Pointer, used *uintptr) status
	setKernelArg            func(kernel handle, index uint32, size uintptr, value unsafe.Pointer) status

	enqueueNDRangeKernel func(queue, kernel handle, dimensions uint32, offset, global, local *uintptr, waits uint32, waitList, event *handle) status
	enqueueWriteBuffer   transfer
	enqueueReadBuffer    transfer
	flush, finish        func(queue handle) status
	waitForEvents        func(count uint32, events *handle) status
	getEventInfo         func(event handle, name uint32, size uintptr, value unsafe.Pointer, used *uintptr) status
	releaseEvent         func(event handle) status
}

type transfer func(queue, buffer handle, blocking uint32, offset, size uintptr, host unsafe.Pointer, waits uint32, waitList, event *handle) status

var load = sync.OnceValue(func() (err error) {
	library, err := openLibrary()
	if err != nil {
		return err
	}
	defer func() { // purego panics on a name that the library lacks
		if cause := recover(); cause != nil {
			err = fmt.Errorf("%v", cause)
		}
	}()
	purego.RegisterLibFunc(&cl.getPlatformIDs, library, "clGetPlatformIDs")
	purego.RegisterLibFunc(&cl.getPlatformInfo, library, "clGetPlatformInfo")
	purego.RegisterLibFunc(&cl.getDeviceIDs, library, "clGetDeviceIDs")
	purego.RegisterLibFunc(&cl.getDeviceInfo, library, "clGetDeviceInfo")
	purego.RegisterLibFunc(&cl.createContext, library, "clCreateContext")
	purego.RegisterLibFunc(&cl.createCommandQueue, library, "clCreateCommandQueue")
	purego.RegisterLibFunc(&cl.createBuffer, library, "clCreateBuffer")
	purego.RegisterLibFunc(&cl.releaseMemObject, library, "clReleaseMemObject")
	purego.RegisterLibFunc(&cl.createProgramWithSource, library, "clCreateProgramWithSource")
	purego.RegisterLibFunc(&cl.buildProgram, library, "clBuildProgram")
	purego.RegisterLibFunc(&cl.getProgramBuildInfo, library, "clGetProgramBuildInfo")
	purego.RegisterLibFunc(&cl.createKernel, library, "clCreateKernel")
	purego.RegisterLibFunc(&cl.getKernelWorkGroupInfo, library, "clGetKernelWorkGroupInfo")
	purego.RegisterLibFunc(&cl.setKernelArg, library, "clSetKernelArg")
	purego.RegisterLibFunc(&cl.enqueueNDRangeKernel, library, "clEnqueueNDRangeKernel")
	purego.RegisterLibFunc(&cl.enqueueWriteBuffer, library, "clEnqueueWriteBuffer")
	purego.RegisterLibFunc(&cl.enqueueReadBuffer, library, "clEnqueueReadBuffer")
	purego.RegisterLibFunc(&cl.flush, library, "clFlush")
	purego.RegisterLibFunc(&cl.finish, library, "clFinish")
	purego.RegisterLibFunc(&cl.waitForEvents, library, "clWaitForEvents")
	purego.RegisterLibFunc(&cl.getEventInfo, library, "clGetEventInfo")
	purego.RegisterLibFunc(&cl.releaseEvent, library, "clReleaseEvent")
	return nil
})

// A query is one of the functions that describe an object, with all but its last arguments given.
type query func(size uintptr, value unsafe.Pointer, used *uintptr) status

// text returns "" if the query fails.
func (q query) text() string {
	var size uintptr
	if q(0, nil, &size) != 0 || size == 0 {
		return ""
	}
	text := make([]byte, size)
	if q(size, unsafe.Pointer(&text[0]), nil) != 0 {
		return ""
	}
	return string(bytes.Trim(text, "\x00 \n"))
}

// number returns 0 if the query fails. Every supported host is little-endian, so narrower numbers fit too.
func (q query) number() (n uint64) {
	if q(unsafe.Sizeof(n), unsafe.Pointer(&n), nil) != 0 {
		return 0
	}
	return n
}

func aboutDevice(device handle, name uint32) query {
	return func(size uintptr, value unsafe.Pointer, used *uintptr) status {
		return cl.getDeviceInfo(device, name, size, value, used)
	}
}
