package opencl

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"strings"
	"unsafe"

	"github.com/sievebench/sievebench/internal/device/pipe"
)

// mostListed is far more platforms, or devices of one, than any host has.
const mostListed = 256

// List finds the devices of every platform.
func (*Engine) List() pipe.Inventory {
	inventory, _ := list()
	return inventory
}

func list() (inventory pipe.Inventory, devices []handle) {
	digest := sha256.Sum256([]byte(wordsSource + sha256Source + blake3Source + treeSource))
	inventory.Kernels = hex.EncodeToString(digest[:8])
	if err := load(); err != nil {
		inventory.Missing = pipe.Loader
		inventory.Reason = fmt.Sprintf("the OpenCL loader cannot be used (%v): install it, which on Debian is ocl-icd-libopencl1", err)
		return inventory, nil
	}
	var drivers []string
	for _, platform := range handles(cl.getPlatformIDs) {
		driver := query(func(size uintptr, value unsafe.Pointer, used *uintptr) status {
			return cl.getPlatformInfo(platform, platformName, size, value, used)
		}).text()
		drivers = append(drivers, driver)
		for _, device := range handles(func(room uint32, into *handle, count *uint32) status {
			return cl.getDeviceIDs(platform, typeAll, room, into, count)
		}) {
			devices = append(devices, device)
			inventory.Devices = append(inventory.Devices, describe(device, driver))
		}
	}
	if len(devices) == 0 {
		inventory.Missing, inventory.Reason = whyNoDevice(drivers, forbiddenDeviceFile())
	}
	return inventory, devices
}

func whyNoDevice(drivers []string, forbidden string) (pipe.Part, string) {
	switch {
	case forbidden != "":
		return pipe.Permission, fmt.Sprintf("this user has no permission for %s: join the group that owns it, often render or video", forbidden)
	case len(drivers) == 0:
		return pipe.Driver, "no OpenCL driver is installed: install that of the card's maker, and in a container pass the card through"
	}
	return pipe.Driver, fmt.Sprintf("the OpenCL drivers (%s) find no device: install that of the card's maker", strings.Join(drivers, ", "))
}

// handles takes a failure for an empty list, as OpenCL reports one that way.
func handles(get func(room uint32, into *handle, count *uint32) status) []handle {
	found := make([]handle, mostListed)
	var count uint32
	if get(mostListed, &found[0], &count) != 0 {
		return nil
	}
	return found[:min(count, mostListed)]
}

func describe(device handle, driver string) pipe.Info {
	kind := aboutDevice(device, deviceType).number()
	info := pipe.Info{
		Name: aboutDevice(device, deviceName).text(), Driver: driver + " " + aboutDevice(device, driverVersion).text(),
		GPU: kind&typeGPU != 0 && kind&typeCPU == 0, NativeWidth: int(aboutDevice(device, deviceNativeWidthInt).number()),
	}
	switch {
	case aboutDevice(device, deviceAvailable).number() == 0:
		info.Unusable = "its driver says that it is not available"
	case aboutDevice(device, deviceCompilerAvailable).number() == 0:
		info.Unusable = "its driver has no compiler"
	case aboutDevice(device, deviceLittleEndian).number() == 0:
		info.Unusable = "it is big-endian"
	}
	return info
}
