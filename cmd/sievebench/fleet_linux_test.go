package main

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sievebench/sievebench/results"
)

const (
	quickCalibration = "fleet calibrate -i hosts --out fleet --step 200ms --duration 200ms --delay 1ms --skew 1ms --block-size 1KiB --work-threshold 0.5 --threads 1 --backend sha256-stdlib"
	// The cap keeps the weight level while Ansible takes the cores. A fall of a third would hold commits.
	quickPlan = "plan fleet/profiles/*.json --step 1s --delay 200ms --max-weight 2e5 --out plan.json"
)

func TestFleetCommitsAfterThreeCommands(t *testing.T) {
	h := newTestHosts(t, 2, 50e6)
	h.run(0, quickCalibration+" --link-duration 100ms", "host1 to host2", "Next: sievebench plan fleet/profiles/*.json --link fleet/links")
	link, err := results.ReadLink(filepath.Join(h.dir, "fleet/links/host1+host2.json"))
	if err != nil || link.Bandwidth > 60e6 {
		t.Errorf("the test went round the shaped link: %+v, %v", link, err)
	}
	h.run(0, quickPlan+" --link fleet/links")
	h.run(0, "fleet up -i hosts --plan plan.json --out fleet --start-in 4s", "host1 committed a transaction", "host2 committed a transaction", "/ip4/192.0.2.2/tcp/7400/p2p/",
		"The plan is for 4 nodes, and the inventory has only 2")
	h.checkHas(h.read("fleet/genesis.json"), "sievebench-genesis/2")
	h.run(0, "fleet status -i hosts", "host1 active", "host2 active")

	h.write("hosts", h.read("hosts")+"absent\n")
	h.run(1, "fleet down -i hosts", "No node runs on 2 of 3 hosts", "absent: it cannot be reached")
	h.checkNothingRuns()
}

func TestFleetKeepsItsNetwork(t *testing.T) {
	h := newTestHosts(t, 2, 50e6)
	h.run(0, quickCalibration+" --link-rounds 0")
	h.run(0, quickPlan)
	h.run(0, "fleet up -i hosts --plan plan.json")
	genesis := h.read("host1/sievebench/host1/genesis.json")

	h.crash("host2")
	h.run(1, "fleet status -i hosts", "host2 no answer no node is running")
	h.run(0, "fleet up -i hosts --plan plan.json --no-wait", "host2 started")
	if h.read("host2/sievebench/host2/genesis.json") != genesis {
		t.Error("the genesis was made again")
	}
	h.run(0, "fleet down -i hosts")
	h.run(0, "fleet up -i hosts --plan plan.json", "host1 committed", "host2 committed")
	h.run(0, quickPlan)
	h.run(1, "fleet up -i hosts --plan plan.json", "a network of another plan")

	// The playbooks need no sievebench around them.
	h.run(0, "fleet playbooks --out own")
	_, wait := h.start("ansible-playbook", "-i", "hosts", "own/ansible/status.yml")
	h.checkHas(wait(0), `"state":`)
	h.run(0, "fleet down -i hosts --delete-data")
	if _, err := os.Stat(filepath.Join(h.dir, "host1/sievebench/host1/data")); err == nil {
		t.Error("the data is still there")
	}
	_, wait = h.start("ansible-playbook", "-i", "hosts", "own/ansible/up.yml", "-e", "sievebench_plan="+filepath.Join(h.dir, "plan.json"))
	h.checkHas(wait(0), "TASK [Commit a transaction]")
}

// mockSystemctl does what the unit and its drop-in say of the program, its data and its key.
const mockSystemctl = `#!/bin/sh -e
unit=/etc/systemd/system/sievebench.service
value() { cat $unit $unit.d/*.conf | sed -n "s/^$1=//p"; }
echo "$1" >>/run/systemctl.log
case $1 in
show) echo LoadState=loaded; if [ -e /run/node.pid ]; then echo ActiveState=active; else echo ActiveState=inactive; fi ;;
is-enabled) if [ -e /run/enabled ]; then echo enabled; else echo disabled; exit 1; fi ;;
enable) touch /run/enabled ;;
disable) rm /run/enabled ;;
start)
	credential=$(value LoadCredential)
	install -D "${credential#*:}" "/run/credentials/sievebench.service/${credential%%:*}"
	mkdir -p /var/lib/private/sievebench
	ln -sfn private/sievebench /var/lib/sievebench
	setsid env $(value Environment) $(value ExecStart) </dev/null >/run/node.log 2>&1 &
	echo $! >/run/node.pid ;;
stop) kill "$(cat /run/node.pid)"; rm /run/node.pid; sleep 1 ;;
esac
`

func TestFleetInstallsTheUnit(t *testing.T) {
	h := newTestHosts(t, 2, 50e6)
	h.write("systemctl", mockSystemctl)
	// The first host gets system directories of its own, which last as long as this process.
	holder, _ := h.start("ip", "netns", "exec", h.prefix+"host1", "sh", "-ec", `mount --make-rprivate /
		for dir in /run /usr/local/bin /var/lib; do mount -t tmpfs none $dir; done
		mkdir /run/sshd /run/upper /run/work
		mount -t overlay -o lowerdir=/etc,upperdir=/run/upper,workdir=/run/work none /etc
		cp systemctl /usr/local/bin; touch ready; exec sleep 600`)
	h.await("the host's directories", func() bool {
		_, err := os.Stat(filepath.Join(h.dir, "ready"))
		return err == nil
	})
	enter := fmt.Sprintf("nsenter --mount --net --target %d", holder.Pid)
	h.write("ssh_config", strings.Replace(h.read("ssh_config"), "ip netns exec "+h.prefix+"host1", enter, 1))
	h.write("hosts", strings.Replace(h.read("hosts"), "host1 ", "host1 sievebench_systemd=true ", 1))

	h.run(0, quickCalibration+" --link-rounds 0")
	h.run(0, quickPlan)
	h.write("timedatectl", "#!/bin/sh\necho yes\n")
	h.shell("%s cp %s/timedatectl /usr/local/bin", enter, h.dir)
	h.run(0, "fleet up -i hosts --plan plan.json", "host1 committed", "host2 committed")
	h.checkHas(h.shell("%s stat -c '%%a %%n' /etc/sievebench/peer.key /var/lib/private/sievebench/node.db /run/enabled", enter), "600 /etc/sievebench/peer.key")
	h.run(0, "fleet status -i hosts --json", `"peers": 1,`)
	h.run(0, "fleet down -i hosts --delete-data")
	h.shell("%s sh -c '! ls /run/enabled && ! ls /run/node.pid && ! ls /var/lib/private/sievebench'", enter)
}

const lightNetwork = "[[run]]\nsuite = 'network'\nstep = '1s'\nweight = 1e5\nblock_size = '4KiB'\n"

func TestAnExperimentNamesLostHostsAndKeepsTheRest(t *testing.T) {
	h := newTestHosts(t, 3, 50e6)
	h.write("hosts", h.read("hosts")+"absent\n")
	h.write("e.toml", lightNetwork+"steps = 8\nbandwidth = '50Mbit'\n")
	_, wait := h.start("sievebench", "experiment", "e.toml", "--out", "out", "--inventory", "hosts")
	h.awaitJob("host3")
	h.crash("host3")
	h.checkHas(wait(1), "Host absent was lost: it cannot be reached", "Host host3 was lost")
	h.checkHas(h.read("out/results.csv"), ",nodes,measured,2,", ",tx-latency,measured,")
	h.checkNothingRuns()
}

func TestAnInterruptedExperimentLeavesNothingRunning(t *testing.T) {
	h := newTestHosts(t, 2, 50e6)
	h.write("e.toml", lightNetwork+"steps = 1000\n")
	process, wait := h.start("sievebench", "experiment", "e.toml", "--out", "out", "--inventory", "hosts")
	h.awaitJob("host1")
	h.awaitJob("host2")
	h.must(process.Signal(os.Interrupt))
	h.checkHas(wait(exitInterrupted), "to resume")
	h.checkNothingRuns()
}

// The model was fitted on other sizes, and on proxies in one process. It gives each host cores of its own, so the
// more hosts share this machine's, the slower their links must be for the wire to be what they wait for.
func TestTheModelHoldsOnSeparateHosts(t *testing.T) {
	if !*longRuns {
		t.Skip("needs -long")
	}
	type point struct{ shape, step string }
	for _, c := range []struct {
		hosts, megabits int
		delay           time.Duration
		points          []point
	}{
		{7, 20, 0, []point{{"mesh", "2s"}, {"line", "3s"}, {"two-sites", "4s"}, {"star", "6s"}}},
		{5, 20, 20 * time.Millisecond, []point{{"mesh", "2s"}}},
		{32, 8, 0, []point{{"open", "19s"}}},
	} {
		t.Run(fmt.Sprint(c.hosts), func(t *testing.T) {
			h := newTestHosts(t, c.hosts, float64(c.megabits)*1e6)
			h.useCubic()
			if c.delay > 0 {
				h.delay(c.delay)
			}
			if c.hosts > 8 { // some would be starved, and the reserve would be sized for very unequal hosts
				h.write("hosts", h.read("hosts")+"[sievebench:vars]\nsievebench_at_once=1\n")
			}
			var file string
			for _, p := range c.points {
				file += fmt.Sprintf("[[run]]\nsuite = 'network'\nsteps = 8\nblock_size = '1KiB'\nload = 0.2\nbandwidth = '%dMbit'\ndelay = '%v'\nshape = '%s'\nstep = '%s'\n",
					c.megabits, c.delay, p.shape, p.step)
			}
			h.write("e.toml", file)
			h.run(0, "experiment e.toml --out out --inventory hosts")
			h.checkNothingRuns()
			run, err := results.ReadRun(filepath.Join(h.dir, "out/results.json"))
			h.must(err)
			for i, f := range run.Figures {
				switch {
				case f.Basis == results.Measured:
					t.Logf("%s %s: %.4g (%.4g to %.4g)", f.Point["shape"], f.Metric, f.Median, slices.Min(f.Samples), slices.Max(f.Samples))
				case f.Metric == "reserve-used":
					checkModel(t, f, slices.Max(run.Figures[i-1].Samples))
				case f.Metric == "speedup":
					checkModel(t, f, run.Figures[i-1].Median)
				}
			}
		})
	}
}

func checkModel(t *testing.T, model results.Figure, measured float64) {
	ratio := model.Median / measured
	t.Logf("  the model's %.4g is %.3f of that", model.Median, ratio)
	if ratio < 1 || ratio > 1.2 {
		t.Errorf("  which is under the measurement, or over 20%% above it")
	}
}
