package disktest

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"
)

// A Disk is a file system whose free space can be set.
type Disk struct {
	t   *testing.T
	Dir string
}

// Mount runs the calling test again, in a mount namespace of its own. Only there it reports true.
func Mount(t *testing.T) (Disk, bool) {
	const inside, refused = "SIEVEBENCH_TEST_OWN_MOUNTS", "cannot mount a small disk"
	if os.Getenv(inside) != "" {
		d := Disk{t, t.TempDir()}
		if err := unix.Mount("tmpfs", d.Dir, "tmpfs", 0, "size=64m"); err != nil {
			t.Skip(refused, err)
		}
		t.Cleanup(func() { d.must(unix.Unmount(d.Dir, unix.MNT_DETACH)) })
		return d, true
	}
	again := exec.Command(os.Args[0], "-test.v", "-test.run=^"+t.Name()+"$")
	again.Env = append(os.Environ(), inside+"=1")
	again.SysProcAttr = &syscall.SysProcAttr{
		Cloneflags: unix.CLONE_NEWUSER, Unshareflags: unix.CLONE_NEWNS,
		UidMappings: []syscall.SysProcIDMap{{HostID: os.Getuid(), Size: 1}},
		GidMappings: []syscall.SysProcIDMap{{HostID: os.Getgid(), Size: 1}},
	}
	out, err := again.CombinedOutput()
	if _, ran := errors.AsType[*exec.ExitError](err); err != nil && !ran || strings.Contains(string(out), refused) {
		t.Skip(refused, err)
	}
	if t.Log(string(out)); err != nil {
		t.Fail()
	}
	return Disk{}, false
}

// LeavePages sets the free space.
func (d Disk) LeavePages(free uint64) {
	var fs unix.Statfs_t
	d.must(unix.Statfs(d.Dir, &fs))
	size := max(1, fs.Blocks-fs.Bfree+free) * uint64(os.Getpagesize())
	d.must(unix.Mount("", d.Dir, "", unix.MS_REMOUNT, fmt.Sprint("size=", size)))
}

func (d Disk) must(err error) {
	d.t.Helper()
	if err != nil {
		d.t.Fatal(err)
	}
}
