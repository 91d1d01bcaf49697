package fleet

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
)

const (
	mostForks = 64
	// longestSocketDir leaves room for ssh's own names within the 104 bytes of a socket's path.
	longestSocketDir = 70
	abortWithin      = 50 * time.Second
)

// A Failure is why a host dropped out of a playbook, or what went wrong on one that stayed.
type Failure struct {
	Host  string `json:"host"`
	Cause string `json:"cause"`
}

// variables are the playbooks' own, under sievebench_. Those that are not set have the role's defaults.
type variables struct {
	Hosts          []string  `json:"sievebench_hosts"`
	OwnBinary      literal   `json:"sievebench_own_binary"`
	Out            literal   `json:"sievebench_out"`
	Plan           literal   `json:"sievebench_plan,omitzero"`
	Hash           literal   `json:"sievebench_hash,omitzero"`
	CalibrateFlags []literal `json:"sievebench_calibrate_flags,omitzero"`
	LinkFlags      []literal `json:"sievebench_link_flags,omitzero"`
	LinkRounds     *int      `json:"sievebench_link_rounds,omitzero"`
	Timeout        int       `json:"sievebench_timeout,omitzero"`
	StartIn        float64   `json:"sievebench_start_in,omitzero"`
	Wait           *bool     `json:"sievebench_wait,omitzero"`
	DeleteData     bool      `json:"sievebench_delete_data,omitzero"`
}

// A literal is text that Ansible does not take for a template.
type literal string

func (l literal) MarshalJSON() ([]byte, error) {
	return json.Marshal(map[string]string{"__ansible_unsafe": string(l)})
}

func literals(texts []string) (all []literal) {
	for _, text := range texts {
		all = append(all, literal(text))
	}
	return all
}

// An event is a line from callback_plugins/sievebench.py.
type event struct{ Event, Host, Task, Name, Text string }

// An outcome is what a playbook did.
type outcome struct {
	// reports has the text of each task that is tagged report, by the name that it registers and by host.
	reports map[string]map[string]string
	// lost has the hosts that dropped out, and troubles the failures that did not end a host's part.
	lost, troubles []Failure
}

func causeOfLoss(losses []Failure, host string) (cause string, lost bool) {
	if i := slices.IndexFunc(losses, func(f Failure) bool { return f.Host == host }); i >= 0 {
		return losses[i].Cause, true
	}
	return "", false
}

func (o *outcome) take(e event) {
	switch _, lost := causeOfLoss(o.lost, e.Host); {
	case e.Event == "report":
		if o.reports[e.Name] == nil {
			o.reports[e.Name] = map[string]string{}
		}
		o.reports[e.Name][e.Host] = e.Text
	case e.Event == "trouble":
		o.troubles = append(o.troubles, Failure{e.Host, explain(e)})
	case (e.Event == "failed" || e.Event == "unreachable") && !lost:
		o.lost = append(o.lost, Failure{e.Host, explain(e)})
	}
}

var sshPreamble = regexp.MustCompile(`^.*(via|over) ssh: ?`)

func explain(e event) string {
	const longest = 400
	text := strings.TrimSuffix(strings.Join(strings.Fields(strings.ReplaceAll(e.Text, "sievebench: ", "")), " "), ".")
	if runes := []rune(text); len(runes) > longest {
		text = "…" + string(runes[len(runes)-longest:])
	}
	switch {
	case e.Event == "unreachable":
		return "it cannot be reached: " + cmp.Or(sshPreamble.ReplaceAllString(text, ""), "the connection was closed")
	case strings.Contains(text, "Exec format error"):
		return "this program does not run there: set sievebench_binary in the inventory to a build for that host"
	}
	return fmt.Sprintf("the task %q failed: %s", e.Task, text)
}

func (f *Fleet) ansible(ctx context.Context, program string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, program, append([]string{"--inventory", f.inventory}, args...)...)
	// The user's own variables come after the defaults and so beat them, but not what reading the output depends on.
	defaults := []string{"ANSIBLE_PIPELINING=true", "ANSIBLE_PYTHON_INTERPRETER=auto_silent"}
	if len(f.socketDir()) <= longestSocketDir {
		defaults = append(defaults, "ANSIBLE_SSH_CONTROL_PATH_DIR="+f.socketDir())
	}
	needed := []string{
		"ANSIBLE_STDOUT_CALLBACK=sievebench", "ANSIBLE_NOCOLOR=true", "ANSIBLE_FORCE_COLOR=false", "ANSIBLE_INVENTORY_ANY_UNPARSED_IS_FAILED=true",
		"ANSIBLE_HOST_PATTERN_MISMATCH=ignore", "ANSIBLE_RETRY_FILES_ENABLED=false",
	}
	if locale := strings.ToLower(cmp.Or(os.Getenv("LC_ALL"), os.Getenv("LC_CTYPE"), os.Getenv("LANG"))); !strings.Contains(locale, "utf") {
		needed = append(needed, "LC_ALL=C.UTF-8") // Ansible runs in no other encoding
	}
	cmd.Env = slices.Concat(defaults, os.Environ(), needed)
	cmd.Cancel = func() error { return cmd.Process.Signal(os.Interrupt) }
	cmd.WaitDelay = 2 * time.Second
	return cmd
}

// play runs a playbook on v.Hosts. A host's failure is in the outcome. An error means that Ansible itself
// failed or was interrupted, and the hosts have then been told to stop measuring.
func (f *Fleet) play(ctx context.Context, playbook string, v variables) (outcome, error) {
	o, err := f.playOnce(ctx, playbook, v)
	if err != nil {
		f.abort(ctx, v.Hosts)
	}
	return o, err
}

// abort is an attempt: a host that it cannot reach has nothing running but what ends by itself.
func (f *Fleet) abort(ctx context.Context, hosts []string) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), abortWithin)
	defer cancel()
	_, _ = f.playOnce(ctx, "abort.yml", variables{Hosts: hosts})
}

func (f *Fleet) playOnce(ctx context.Context, playbook string, v variables) (outcome, error) {
	o := outcome{reports: map[string]map[string]string{}}
	file, err := f.writeVariables(v)
	if err != nil {
		return o, err
	}
	cmd := f.ansible(ctx, "ansible-playbook", filepath.Join(f.dir, "ansible", playbook), "--extra-vars", "@"+file, "--forks", strconv.Itoa(min(len(v.Hosts), mostForks)))
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	cmd.Stdout = &lineWriter{take: func(line []byte) {
		var e event
		if json.Unmarshal(line, &e) != nil { // other plugins may print too
			return
		}
		if e.Event == "task" && f.Progress != nil {
			f.Progress(e.Task)
		}
		o.take(e)
	}}
	err = cmd.Run()
	// Ansible exits with 2 if a host failed, and with 4 if one was unreachable. An ssh that it left may hold its pipes.
	exit, exited := errors.AsType[*exec.ExitError](err)
	if ctx.Err() == nil && (err == nil || errors.Is(err, exec.ErrWaitDelay) || exited && exit.ExitCode()&^6 == 0 && len(o.lost) > 0) {
		return o, nil
	}
	return o, ansibleError(ctx, err, stderr.String())
}

func (f *Fleet) writeVariables(v variables) (path string, err error) {
	own, err := os.Executable()
	if err != nil {
		return "", fmt.Errorf("cannot find this program, to copy it: %w", err)
	}
	v.OwnBinary, v.Out = literal(own), literal(f.outDir())
	text, err := json.Marshal(v)
	if err != nil {
		return "", err
	}
	path = filepath.Join(f.dir, "variables.json")
	return path, os.WriteFile(path, text, 0o600)
}

func ansibleError(ctx context.Context, err error, stderr string) error {
	if ctx.Err() != nil {
		return ctx.Err()
	}
	if said := strings.Join(strings.Fields(stderr), " "); said != "" {
		return fmt.Errorf("by Ansible's account: %.700s", said)
	}
	return fmt.Errorf("cannot run Ansible: %w", err)
}

// A lineWriter hands on each whole line.
type lineWriter struct {
	rest []byte
	take func(line []byte)
}

func (w *lineWriter) Write(p []byte) (int, error) {
	for piece := range bytes.Lines(p) {
		w.rest = append(w.rest, piece...)
		if bytes.HasSuffix(piece, []byte("\n")) {
			w.take(w.rest)
			w.rest = w.rest[:0]
		}
	}
	return len(p), nil
}
