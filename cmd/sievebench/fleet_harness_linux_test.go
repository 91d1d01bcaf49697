package main

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"
)

// testHosts are network namespaces on one bridge, each with a shaped link. Ansible reaches them by real ssh,
// whose server runs on a pipe, so nothing listens outside them.
type testHosts struct {
	*testing.T
	// dir is where commands run. It has the inventory, named hosts, and each host's home.
	dir, prefix string
	count       int
}

func newTestHosts(t *testing.T, count int, bitsPerSecond float64) *testHosts {
	if !*namespaces {
		t.Skip("needs -netns, root, iproute2, ansible-core and openssh-server")
	}
	h := &testHosts{t, t.TempDir(), fmt.Sprint("sievebench-", os.Getpid(), "-"), count}
	h.addNamespace("bridge")
	h.shell("mkdir -p /run/sshd; ssh-keygen -qt ed25519 -N '' -f key; ip -n %[1]sbridge link add name lan up type bridge", h.prefix)
	key, err := os.ReadFile(filepath.Join(h.dir, "key.pub"))
	h.must(err)
	h.write("known_hosts", "* "+string(key))
	inventory := "[sievebench]\n"
	sshConfig := fmt.Sprintf("User root\nIdentityFile %[1]s/key\nUserKnownHostsFile %[1]s/known_hosts\nBatchMode yes\nKexAlgorithms curve25519-sha256\n", h.dir)
	for i := 1; i <= count; i++ {
		name, home := hostName(i), filepath.Join(h.dir, hostName(i))
		h.addNamespace(name)
		shape := fmt.Sprintf("root tbf rate %.0fbit burst %.0f latency 200ms", bitsPerSecond, max(4000, bitsPerSecond/8/500))
		h.shell(`mkdir %[2]s; ip -n %[1]sbridge link add name %[2]s up master lan type veth peer name wire netns %[1]s%[2]s
			ip -n %[1]s%[2]s addr add 192.0.2.%[3]d/24 dev wire; ip -n %[1]s%[2]s link set wire up; ip -n %[1]s%[2]s link set lo up
			tc -n %[1]s%[2]s qdisc add dev wire %[4]s; tc -n %[1]sbridge qdisc add dev %[2]s %[4]s`, h.prefix, name, i, shape)
		h.write(name+".sshd", fmt.Sprintf("HostKey %[1]s/key\nAuthorizedKeysFile %[1]s/key.pub\nStrictModes no\nPermitRootLogin prohibit-password\n"+
			"Subsystem sftp internal-sftp\nLogLevel QUIET\nSetEnv HOME=%[2]s TMPDIR=%[2]s\n", h.dir, home))
		sshConfig += fmt.Sprintf("Host %[1]s\nProxyCommand ip netns exec %[2]s%[1]s /usr/sbin/sshd -i -f %[3]s.sshd\n", name, h.prefix, home)
		inventory += fmt.Sprintf("%s ansible_remote_tmp=%s\n", name, home)
	}
	h.write("ssh_config", sshConfig+"Host absent\nProxyCommand false\n")
	h.write("hosts", fmt.Sprintf("[all:vars]\nansible_ssh_common_args=-F %s/ssh_config\nansible_python_interpreter=/usr/bin/python3\n%s", h.dir, inventory))
	return h
}

// useCubic gives every host Linux's default congestion control, which the model is for, whatever this machine's is.
func (h *testHosts) useCubic() {
	for i := 1; i <= h.count; i++ {
		h.shell("ip -n %s%s route change 192.0.2.0/24 dev wire congctl cubic", h.prefix, hostName(i))
	}
}

// delay makes every packet between two hosts that much later, half of it on each one's link. It needs
// vde-switch and vde-wirefilter, since not every kernel has netem.
func (h *testHosts) delay(oneWay time.Duration) {
	for i := 1; i <= h.count; i++ {
		h.shell(`ip netns exec %[1]sbridge sh -ec 'ip link add name side%[2]d up type bridge; ip link set host%[2]d master side%[2]d
			ip tuntap add near%[2]d mode tap; ip link set near%[2]d up master side%[2]d
			ip tuntap add far%[2]d mode tap; ip link set far%[2]d up master lan
			vde_switch --daemon --hub --tap near%[2]d --sock $PWD/vde%[2]d
			setsid -f sh -c "sleep infinity | wirefilter -v $PWD/vde%[2]d:tap://far%[2]d -d %[3]d"' </dev/null >vde%[2]d.log 2>&1`,
			h.prefix, i, oneWay.Milliseconds()/2)
	}
}

func hostName(i int) string { return fmt.Sprint("host", i) }

func (h *testHosts) must(err error) {
	h.Helper()
	if err != nil {
		h.Fatal(err)
	}
}

func (h *testHosts) write(name, text string) {
	h.Helper()
	h.must(os.WriteFile(filepath.Join(h.dir, name), []byte(text), 0o700))
}

func (h *testHosts) read(name string) string {
	h.Helper()
	text, err := os.ReadFile(filepath.Join(h.dir, name))
	h.must(err)
	return string(text)
}

func (h *testHosts) shell(format string, args ...any) string {
	h.Helper()
	cmd := exec.Command("sh", "-ec", fmt.Sprintf(format, args...))
	cmd.Dir = h.dir
	out, err := cmd.CombinedOutput()
	if err != nil {
		h.Fatalf("%s: %v\n%s", cmd.Args[2], err, out)
	}
	return string(out)
}

func (h *testHosts) addNamespace(name string) {
	h.shell("ip netns add %s%s", h.prefix, name)
	h.Cleanup(func() {
		h.crash(name)
		h.shell("ip netns del %s%s", h.prefix, name)
	})
}

// processes returns the command line of each process on a host, by its ID.
func (h *testHosts) processes(name string) map[int]string {
	all := map[int]string{}
	for field := range strings.FieldsSeq(h.shell("ip netns pids %s%s", h.prefix, name)) {
		pid, _ := strconv.Atoi(field)
		if line, _ := os.ReadFile(fmt.Sprintf("/proc/%d/cmdline", pid)); len(line) > 0 { // it may have ended
			all[pid] = strings.ReplaceAll(string(line), "\x00", " ")
		}
	}
	return all
}

func (h *testHosts) crash(name string) {
	for pid := range h.processes(name) {
		_ = syscall.Kill(pid, syscall.SIGKILL) // it may have ended
	}
}

// await fails if a condition has not held after a long time.
func (h *testHosts) await(what string, holds func() bool) {
	h.Helper()
	for began := time.Now(); !holds(); time.Sleep(100 * time.Millisecond) {
		if time.Since(began) > 3*time.Minute {
			h.Fatalf("waited in vain for %s", what)
		}
	}
}

func (h *testHosts) awaitJob(name string) {
	h.Helper()
	h.await("a job on "+name, func() bool {
		return strings.Contains(fmt.Sprint(h.processes(name)), "./sievebench fleet agent trial")
	})
}

// checkNothingRuns gives ssh a moment to close its connections, and a node none.
func (h *testHosts) checkNothingRuns() {
	h.Helper()
	for i := 1; i <= h.count; i++ {
		left := h.processes(hostName(i))
		for tries := 0; len(left) > 0 && tries < 50 && !strings.Contains(fmt.Sprint(left), "./sievebench"); tries++ {
			time.Sleep(100 * time.Millisecond)
			left = h.processes(hostName(i))
		}
		if len(left) > 0 {
			h.Errorf("%s still runs %v", hostName(i), left)
		}
	}
}

// start runs a program. wait checks its exit code, and returns what it printed.
func (h *testHosts) start(program string, args ...string) (process *os.Process, wait func(code int) string) {
	h.Helper()
	var out bytes.Buffer
	cmd, began := exec.Command(program, args...), time.Now()
	cmd.Dir, cmd.Stdout, cmd.Stderr = h.dir, &out, &out
	cmd.Env = append(os.Environ(), "ANSIBLE_HOME="+filepath.Join(h.dir, "ansible"), "LC_ALL=C.UTF-8")
	h.must(cmd.Start())
	return cmd.Process, func(code int) string {
		h.Helper()
		if err := cmd.Wait(); cmd.ProcessState.ExitCode() != code {
			h.Fatalf("%s: %v, want exit code %d:\n%s", args, err, code, &out)
		}
		h.Logf("%s took %v:\n%s", args, time.Since(began).Round(time.Second), &out)
		return out.String()
	}
}

// run runs sievebench with the words of a line, and checks its exit code and that it printed each of some texts.
func (h *testHosts) run(code int, line string, wants ...string) {
	h.Helper()
	_, wait := h.start("sievebench", strings.Fields(line)...)
	h.checkHas(wait(code), wants...)
}

func (h *testHosts) checkHas(text string, wants ...string) {
	h.Helper()
	for _, want := range wants {
		if !strings.Contains(strings.Join(strings.Fields(text), " "), want) {
			h.Errorf("no %q in:\n%s", want, text)
		}
	}
}
