package opencl

import (
	_ "embed" // for the kernels
	"errors"
	"fmt"
	"runtime"
	"sync"
	"unsafe"

	"github.com/sievebench/sievebench/dpow"
	"github.com/sievebench/sievebench/hashers"
	"github.com/sievebench/sievebench/internal/device/pipe"
)

var (
	//go:embed words.cl
	wordsSource string
	//go:embed sha256.cl
	sha256Source string
	//go:embed blake3.cl
	blake3Source string
	//go:embed tree.cl
	treeSource string
)

// mostOfBuildLog is how much of a compiler's complaint goes into an error.
const mostOfBuildLog = 1000

// Engine drives one device. Its zero value is ready to be configured.
type Engine struct {
	// mu is held while the setup changes, and while one launch sets arguments and joins the queue.
	mu                     sync.Mutex
	device, context, queue handle
	index                  int
	computeUnits           int
	// blocks says that the driver's own wait is known to leave the processor free. Those of GPUs often spin.
	blocks   bool
	programs map[programKey]*program

	setup   pipe.Setup
	program *program
	backend *hashers.Backend
	idle    []*buffers
}

type programKey struct {
	hash  hashers.Hash
	width int
}

type program struct {
	subtrees, join, toll handle
	mostInGroup          int
}

// Configure chooses the device, which cannot change later, and builds the kernels if they are new.
func (e *Engine) Configure(s pipe.Setup) (err error) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if s.Height < 0 || s.Height > pipe.MaxHeight || s.Group < 1 || s.Width < 1 || s.Width > pipe.MaxWidth || s.Width&(s.Width-1) != 0 {
		return fmt.Errorf("the tuning %+v is out of range", s.Tuning)
	}
	backend, err := hashers.Fastest(s.Hash)
	if err != nil {
		return err
	}
	if e.queue == 0 {
		if err := e.open(s.Device); err != nil {
			return err
		}
	}
	if s.Device != e.index {
		return errors.New("a helper drives one device only")
	}
	key := programKey{s.Hash, s.Width}
	if e.programs[key] == nil {
		if e.programs[key], err = e.build(key); err != nil {
			return err
		}
	}
	s.Group = min(s.Group, e.programs[key].mostInGroup)
	e.setup, e.program, e.backend = s, e.programs[key], backend
	return nil
}

func (e *Engine) open(index int) error {
	inventory, devices := list()
	if index < 0 || index >= len(devices) {
		return fmt.Errorf("there is no OpenCL device %d", index)
	}
	var s status
	device := devices[index]
	e.context = cl.createContext(nil, 1, &device, 0, 0, &s)
	if err := s.of("clCreateContext"); err != nil {
		return err
	}
	e.device, e.index, e.programs = device, index, map[programKey]*program{}
	e.computeUnits, e.blocks = int(aboutDevice(device, deviceComputeUnits).number()), !inventory.Devices[index].GPU
	e.queue = cl.createCommandQueue(e.context, device, 0, &s)
	return s.of("clCreateCommandQueue")
}

func (e *Engine) build(key programKey) (*program, error) {
	source := []byte(wordsSource + map[hashers.Hash]string{hashers.SHA256: sha256Source, hashers.BLAKE3: blake3Source}[key.hash] + treeSource)
	var pinner runtime.Pinner
	defer pinner.Unpin()
	text, size := &source[0], uintptr(len(source))
	pinner.Pin(text)
	var s status
	built := cl.createProgramWithSource(e.context, 1, &text, &size, &s)
	if err := s.of("clCreateProgramWithSource"); err != nil {
		return nil, err
	}
	device := e.device
	options := fmt.Sprintf("-D WIDTH=%d -D MAX_HEIGHT=%d -D MAX_FINDS=%d -D KEY_LEVEL=%d", key.width, pipe.MaxHeight, maxFinds, dpow.KeyLevel)
	s = cl.buildProgram(built, 1, &device, options, 0, 0)
	if s != 0 {
		s = cl.buildProgram(built, 1, &device, options+" -D PORTABLE", 0, 0)
	}
	if err := s.of("clBuildProgram"); err != nil {
		log := query(func(size uintptr, value unsafe.Pointer, used *uintptr) status {
			return cl.getProgramBuildInfo(built, device, programBuildLog, size, value, used)
		}).text()
		return nil, fmt.Errorf("%w: %.*s", err, mostOfBuildLog, log)
	}
	p := &program{mostInGroup: pipe.MaxGroup}
	for name, kernel := range map[string]*handle{"subtrees": &p.subtrees, "join": &p.join, "toll": &p.toll} {
		*kernel = cl.createKernel(built, name, &s)
		if err := s.of("clCreateKernel"); err != nil {
			return nil, err
		}
		most := query(func(size uintptr, value unsafe.Pointer, used *uintptr) status {
			return cl.getKernelWorkGroupInfo(*kernel, device, kernelGroupSize, size, value, used)
		}).number()
		p.mostInGroup = min(p.mostInGroup, max(1, int(most)))
	}
	return p, nil
}
