// Package fleet works on many hosts, by running the playbooks of package deploy with Ansible. It runs nothing
// on a host itself. docs/experiments.md is the manual.
package fleet

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/sievebench/sievebench/deploy"
	"github.com/sievebench/sievebench/internal/scratch"
)

// MaxHosts is the most that an inventory may have.
const MaxHosts = 256

// isHostName keeps a name to what means nothing in a file's name, a label or Ansible's patterns, since it becomes all three.
func isHostName(name string) bool {
	isOther := func(r rune) bool {
		return !unicode.IsLetter(r) && !unicode.IsNumber(r) && !strings.ContainsRune("_.-", r)
	}
	return name != "" && name[0] != '.' && name[0] != '-' && utf8.RuneCountInString(name) <= 63 && !strings.ContainsFunc(name, isOther)
}

// A Fleet is the hosts of an inventory: those of its group sievebench, or all if it has no such group.
type Fleet struct {
	inventory string
	names     []string
	// dir has the playbooks, what they read and write, and the sockets of ssh.
	dir string
	// Progress, if set, hears each task's name as it begins.
	Progress func(task string)
}

// Open lists an inventory's hosts, and touches none of them. Close the fleet afterwards.
func Open(ctx context.Context, inventory string) (*Fleet, error) {
	if err := checkInventory(inventory); err != nil {
		return nil, fmt.Errorf("%s: %w", inventory, err)
	}
	if _, err := exec.LookPath("ansible-playbook"); err != nil {
		return nil, errors.New("an inventory needs Ansible, and ansible-playbook is not on the PATH: install it, as with apt install ansible-core")
	}
	path, err := filepath.Abs(inventory) // so that it cannot pass for an option
	if err != nil {
		return nil, err
	}
	dir, err := scratch.Dir("fleet-")
	if err != nil {
		return nil, err
	}
	f := &Fleet{inventory: path, dir: dir}
	if err := os.CopyFS(dir, deploy.Files); err != nil {
		return nil, errors.Join(err, f.Close())
	}
	if f.names, err = f.listHosts(ctx); err != nil {
		return nil, errors.Join(fmt.Errorf("%s: %w", inventory, err), f.Close())
	}
	return f, nil
}

// checkInventory refuses what Ansible would misread. A copy in UTF-8 would lose the variables that lie beside the file.
func checkInventory(path string) error {
	file, err := os.Open(path)
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		return pathErr.Err
	}
	start := make([]byte, 4)
	n, _ := io.ReadFull(file, start) // a directory or a short file is Ansible's to judge
	if start = start[:n]; bytes.HasPrefix(start, []byte("\ufeff")) || bytes.ContainsAny(start, "\x00") || bytes.HasPrefix(start, []byte{0xff, 0xfe}) {
		err = errors.New("it is in UTF-16 or has a byte-order mark, which Ansible misreads: save it as plain UTF-8")
	}
	return errors.Join(err, file.Close())
}

// Names returns the hosts, in the inventory's order.
func (f *Fleet) Names() []string { return f.names }

func (f *Fleet) listHosts(ctx context.Context) (names []string, err error) {
	for _, group := range []string{"sievebench", "all"} {
		var stderr bytes.Buffer
		cmd := f.ansible(ctx, "ansible", "--list-hosts", group)
		cmd.Stderr = &stderr
		out, err := cmd.Output()
		if err != nil {
			return nil, ansibleError(ctx, err, stderr.String())
		}
		for line := range strings.Lines(string(out)) {
			if strings.HasPrefix(line, "    ") { // the line that counts them is indented less
				names = append(names, strings.TrimSpace(line))
			}
		}
		if len(names) > 0 {
			break
		}
	}
	return names, checkNames(names)
}

func checkNames(names []string) error {
	if len(names) == 0 || len(names) > MaxHosts {
		return fmt.Errorf("it has %d hosts, and must have 1 to %d", len(names), MaxHosts)
	}
	for _, name := range names {
		if !isHostName(name) {
			return fmt.Errorf("a host is named %.80q: use up to 63 letters, digits, dots, dashes and underscores, and give its address as ansible_host", name)
		}
	}
	return nil
}

// Close ends the connections that ssh keeps open, and removes the fleet's files from this host.
func (f *Fleet) Close() error {
	ctx, cancel := context.WithTimeout(context.Background(), 10*time.Second)
	defer cancel()
	sockets, _ := os.ReadDir(f.socketDir()) // there are none if no host was reached
	for _, socket := range sockets {
		_ = exec.CommandContext(ctx, "ssh", "-F", "none", "-O", "exit", "-S", filepath.Join(f.socketDir(), socket.Name()), "host").Run() // it ends within a minute anyway
	}
	return os.RemoveAll(f.dir)
}

func (f *Fleet) socketDir() string { return filepath.Join(f.dir, "ssh") }

// outDir is the playbooks' sievebench_out.
func (f *Fleet) outDir() string { return filepath.Join(f.dir, "out") }
