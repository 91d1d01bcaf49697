package opencl

import (
	"errors"
	"runtime"
	"time"
	"unsafe"

	"github.com/sievebench/sievebench/hashers"
)

// pollEvery is how often a launch is asked whether it has finished. The next is in the queue by then.
const pollEvery = 200 * time.Microsecond

// A buffer is device memory that grows as needed.
type buffer struct {
	memory handle
	size   uintptr
}

// buffers serve one launch at a time.
type buffers struct {
	rows           [2]buffer
	indices, found buffer
}

// A launch is a run of commands that is queued whole. It keeps the first error, and does nothing after it.
type launch struct {
	engine  *Engine
	buffers *buffers
	// pinner holds the host's memory in place until the device is done with it.
	pinner runtime.Pinner
	last   handle // the event of the last read
	err    error
}

// run has commands fill the queue, ending with a read, and waits until the device is through.
func (e *Engine) run(commands func(l *launch)) error {
	e.mu.Lock()
	if e.program == nil {
		e.mu.Unlock()
		return errors.New("no device is configured")
	}
	l := &launch{engine: e, buffers: new(buffers)}
	if n := len(e.idle); n > 0 {
		l.buffers, e.idle = e.idle[n-1], e.idle[:n-1]
	}
	commands(l)
	l.note(cl.flush(e.queue), "clFlush")
	e.mu.Unlock()

	if l.err == nil {
		l.wait()
	}
	if l.err != nil { // some commands may still be under way
		l.note(cl.finish(e.queue), "clFinish")
	}
	l.releaseEvent()
	l.pinner.Unpin()
	e.mu.Lock()
	defer e.mu.Unlock()
	e.idle = append(e.idle, l.buffers)
	return l.err
}

func (l *launch) note(s status, function string) {
	if l.err == nil {
		l.err = s.of(function)
	}
}

func (l *launch) wait() {
	event := l.last
	if l.engine.blocks {
		l.note(cl.waitForEvents(1, &event), "clWaitForEvents")
		return
	}
	for l.err == nil {
		var state status // above 0 until the command is complete, and below if it has failed
		l.note(cl.getEventInfo(event, eventStatus, unsafe.Sizeof(state), unsafe.Pointer(&state), nil), "clGetEventInfo")
		if state <= 0 {
			l.note(state, "a launch")
			return
		}
		time.Sleep(pollEvery)
	}
}

func (l *launch) releaseEvent() {
	if l.last != 0 {
		l.note(cl.releaseEvent(l.last), "clReleaseEvent")
		l.last = 0
	}
}

// reserve returns the buffer's memory, with at least that many bytes.
func (l *launch) reserve(b *buffer, size uintptr) handle {
	if l.err != nil || b.size >= size {
		return b.memory
	}
	if b.memory != 0 {
		l.note(cl.releaseMemObject(b.memory), "clReleaseMemObject")
	}
	var s status
	roomy := size + size/4
	*b = buffer{memory: cl.createBuffer(l.engine.context, memReadWrite, roomy, nil, &s)}
	if s == 0 {
		b.size = roomy
	}
	l.note(s, "clCreateBuffer")
	return b.memory
}

// plain is what may be copied to or from a device.
type plain interface {
	uint32 | uint64 | handle | hashers.Node | finds
}

// A region is some of the host's memory.
type region struct {
	start unsafe.Pointer
	size  uintptr
}

func regionOf[T plain](values []T) region {
	return region{unsafe.Pointer(&values[0]), uintptr(len(values)) * unsafe.Sizeof(values[0])}
}

func argument[T plain](value T) region { return regionOf([]T{value}) }

func (l *launch) write(to handle, from region) {
	if l.err == nil {
		l.pinner.Pin(from.start)
		l.note(cl.enqueueWriteBuffer(l.engine.queue, to, 0, 0, from.size, from.start, 0, nil, nil), "clEnqueueWriteBuffer")
	}
}

func (l *launch) read(to region, from handle) {
	l.releaseEvent()
	if l.err == nil {
		var event handle
		l.pinner.Pin(to.start)
		l.note(cl.enqueueReadBuffer(l.engine.queue, from, 0, 0, to.size, to.start, 0, nil, &event), "clEnqueueReadBuffer")
		l.last = event
	}
}

// kernel runs enough whole groups for that many lanes.
func (l *launch) kernel(kernel handle, lanes int, arguments ...region) {
	for i, a := range arguments {
		l.note(cl.setKernelArg(kernel, uint32(i), a.size, a.start), "clSetKernelArg")
	}
	if l.err != nil {
		return
	}
	group := uintptr(l.engine.setup.Group)
	lanesOfGroup := group * uintptr(l.engine.setup.Width)
	items := (uintptr(lanes) + lanesOfGroup - 1) / lanesOfGroup * group
	l.note(cl.enqueueNDRangeKernel(l.engine.queue, kernel, 1, nil, &items, &group, 0, nil, nil), "clEnqueueNDRangeKernel")
}
