package main

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
	"golang.org/x/text/encoding/unicode"

	"github.com/sievebench/sievebench/node"
	"github.com/sievebench/sievebench/node/core"
)

// configured returns the options of a node with a file in dir, variables and flags.
func configured(t *testing.T, dir, file string, environment []string, args ...string) (o nodeOptions, cmd *cobra.Command, err error) {
	t.Helper()
	name := filepath.Join(dir, "node.toml")
	if err := os.WriteFile(name, []byte(file), 0o600); err != nil {
		t.Fatal(err)
	}
	cmd = &cobra.Command{}
	o.addFlags(cmd.Flags())
	cmd.Flags().VisitAll(acceptTypedValue)
	if err := cmd.Flags().Parse(args); err != nil {
		t.Fatal(err)
	}
	err = fillFlags(cmd.Flags(), append(environment, "SIEVEBENCH_CONFIG="+name))
	return o, cmd, err
}

const everyKey = `# Größe
genesis = "g.json"
data = "/var/data"
retain = "24h"
checkpoint = 'from/c.json'
profile = "p.json"
weight = 1e6
tune = true
threads = 3
device = ["cpu", "opencl:0"]
patience = "5m"
start-late = true
listen = "/ip4/127.0.0.1/tcp/1"
announce = ["/dns4/a.example/tcp/1"]
peer = [
  "one",
  "two",
]
peer-key = "k"
no-discovery = true
api = ""
log-format = "json"
log-level = "warn"
`

func TestEveryFlagIsAKeyAndAVariable(t *testing.T) {
	dir := t.TempDir()
	want := nodeOptions{
		node.Config{
			DataDir: "/var/data", Retain: 24 * time.Hour, Weight: 1e6, Tune: true, Threads: 3, Patience: 5 * time.Minute, NoDiscovery: true, StartLate: true,
			Devices: []string{"cpu", "opencl:0"},
			Listen:  []string{"/ip4/127.0.0.1/tcp/1"}, Announce: []string{"/dns4/a.example/tcp/1"}, Peers: []string{"one", "two"},
		},
		filepath.Join(dir, "g.json"), filepath.Join(dir, "p.json"), filepath.Join(dir, "from", "c.json"), filepath.Join(dir, "k"), jsonLog, slog.LevelWarn,
	}
	windows := strings.ReplaceAll(everyKey, "\n", "\r\n")
	utf16, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(windows)
	var environment []string
	for _, file := range []string{everyKey, "\ufeff" + windows, utf16, strings.ReplaceAll(everyKey, "\n", "\r")} {
		got, cmd, err := configured(t, dir, file, nil)
		if err != nil || !reflect.DeepEqual(got, want) {
			t.Fatalf("the file gives %+v, %v", got, err)
		}
		environment = nil
		for _, f := range settableFlags(cmd.Flags()) {
			text := f.Value.String()
			if list, is := f.Value.(pflag.SliceValue); is {
				text = strings.Join(list.GetSlice(), ", ")
			}
			if environment = append(environment, variableOf(f.Name)+"="+text+"\r"); !f.Changed {
				t.Errorf("the test's file lacks %s", f.Name)
			}
		}
	}
	if got, _, err := configured(t, dir, "", environment); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("%q give %+v, %v", environment, got, err)
	}
}

func TestAFlagBeatsAVariableWhichBeatsTheFile(t *testing.T) {
	environment := []string{"SIEVEBENCH_THREADS=2", "SIEVEBENCH_WEIGHT=2^10", "SIEVEBENCH_PEER=three", "SIEVEBENCH_LISTEN=b", "SIEVEBENCH_TUNE=false", "SIEVEBENCH_RETAIN="}
	o, _, err := configured(t, t.TempDir(), everyKey, environment, "--threads", "1", "--listen", "c")
	if got := fmt.Sprint(o.Threads, o.Listen, o.Weight, o.Peers, o.Tune, o.Retain, err); got != "1 [c] 1024 [three] false 24h0m0s <nil>" {
		t.Error(got)
	}
}

func TestEmptyValuesOfATemplateAreIgnored(t *testing.T) {
	want, cmd, _ := configured(t, t.TempDir(), "", nil)
	for _, f := range settableFlags(cmd.Flags()) {
		if f.Name == configFlag || f.Name == "api" {
			continue
		}
		got, cmd, err := configured(t, t.TempDir(), f.Name+` = " "`, []string{variableOf(f.Name) + `=""`})
		if err != nil || !reflect.DeepEqual(got, want) || cmd.Flags().Changed(f.Name) {
			t.Errorf("an empty %s gives %+v, %v", f.Name, got, err)
		}
	}
	if o, _, err := configured(t, t.TempDir(), `peer = ["", "a, b"]`, nil); err != nil || !slices.Equal(o.Peers, []string{"a", "b"}) {
		t.Errorf("the peers are %q, %v", o.Peers, err)
	}
}

func TestATildeIsTheHomeDirectoryWhereverItIsTyped(t *testing.T) {
	home, dir := t.TempDir(), t.TempDir()
	t.Setenv("HOME", home)
	t.Setenv("USERPROFILE", home)
	fromFile, _, fileErr := configured(t, dir, `data = "~/chain"`, nil)
	fromVariable, _, variableErr := configured(t, dir, "", []string{`SIEVEBENCH_DATA="~/chain"`})
	fromFlag, _, flagErr := configured(t, dir, "", nil, "--data=~/chain")
	for _, o := range []nodeOptions{fromFile, fromVariable, fromFlag} {
		if err := errors.Join(fileErr, variableErr, flagErr); err != nil || o.DataDir != filepath.Join(home, "chain") {
			t.Errorf("the data goes to %s, %v", o.DataDir, err)
		}
	}
	// A release made this directory, and the chain in it must still be found.
	literal := filepath.Join(dir, "~", "chain")
	if err := os.MkdirAll(literal, 0o700); err != nil {
		t.Fatal(err)
	}
	if o, _, err := configured(t, dir, `data = "~/chain"`, nil); err != nil || o.DataDir != literal {
		t.Errorf("the data goes to %s, %v", o.DataDir, err)
	}
}

func TestAMistakeInTheSettingsIsNamed(t *testing.T) {
	for file, want := range map[string]string{
		`peers = []`:                   `node.toml: unknown key "peers": did you mean "peer"?`,
		`Log_Format = "json"`:          `did you mean "log-format"?`,
		`storage = 1`:                  `unknown key "storage": the keys are`,
		`config = "other.toml"`:        `unknown key "config": the keys are`,
		"[node]\ndata = 'd'":           `"node" is a table`,
		"\nretain = 24h":               "line 2 is not valid TOML",
		"data =\u00a0'd'":              "no-break space",
		"data = “d”":                   "in straight quotes",
		"peer = 'a'\npeer = 'b'":       "give a key once",
		`data = "C:\Users\me"`:         "single quotes",
		`data = "C:\node\temp"`:        "single quotes",
		`retain = "7y"`:                `retain is "7y": want a duration`,
		`data = "$STATE/chain"`:        `data is "$STATE/chain": nothing has expanded $STATE`,
		`peer = "{{ seed }}"`:          `peer is "{{ seed }}": nothing has expanded`,
		`patience = 30`:                `patience is "30": want a duration`,
		`weight = 65.536`:              "want a whole number",
		`threads = "many"`:             `threads is "many": want a whole number`,
		`tune = "yes"`:                 "want true or false",
		`api = 8400`:                   "api must be text",
		`data = ["a", "b"]`:            "not a list",
		`log-level = "loud"`:           "want debug, info, warn or error",
		strings.Repeat("#", 256<<10+1): "larger than the limit",
	} {
		if _, _, err := configured(t, t.TempDir(), file, nil); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%.40q gives %v, want %s", file, err, want)
		}
	}
	_, cmd, err := configured(t, t.TempDir(), "", []string{"SIEVEBENCH_LOG_FORMAT=xml"})
	if want := `SIEVEBENCH_LOG_FORMAT is "xml": want text or json`; fmt.Sprint(err) != want {
		t.Errorf("the variable gives %v", err)
	}
	misspelt := maps.Collect(misspeltVariables(cmd.Flags(), []string{"SIEVEBENCH_PEERS=a", "SIEVEBENCH_LOG_LEVEL=info", "SIEVEBENCH_PORT=tcp://", "PEERS=a"}))
	if !maps.Equal(misspelt, map[string]string{"SIEVEBENCH_PEERS": "SIEVEBENCH_PEER"}) {
		t.Errorf("these count as misspelt: %v", misspelt)
	}
}

func TestTheFilesToDeployUseOnlySettingsThatExist(t *testing.T) {
	file, fileErr := os.ReadFile("../../deploy/node.toml")
	image, imageErr := os.ReadFile("../../deploy/Dockerfile")
	if err := errors.Join(fileErr, imageErr); err != nil {
		t.Fatal(err)
	}
	if o, _, err := configured(t, t.TempDir(), string(file), nil); err != nil || o.DataDir != "/var/lib/sievebench" {
		t.Errorf("node.toml gives %+v, %v", o, err)
	}
	environment := regexp.MustCompile(variablePrefix+`\S+`).FindAllString(string(image), -1)
	_, cmd, err := configured(t, t.TempDir(), "", environment)
	taken := slices.DeleteFunc(settableFlags(cmd.Flags()), func(f *pflag.Flag) bool { return !f.Changed || f.Name == configFlag })
	if err != nil || len(taken) != len(environment) || len(taken) == 0 {
		t.Errorf("%q set %d flags: %v", environment, len(taken), err)
	}
}

func TestAPatienceOfZeroIsNotTheDefault(t *testing.T) {
	genesis, err := filepath.Abs("../../node/core/testdata/genesis-v1.json")
	if err != nil {
		t.Fatal(err)
	}
	for file, want := range map[string]time.Duration{"": 0, "patience = 0": -1, "patience = '1m'": time.Minute} {
		o, cmd, _ := configured(t, t.TempDir(), file, nil, "--genesis", genesis, "--data", "d")
		if err := o.complete(cmd); err != nil || o.Patience != want {
			t.Errorf("%q gives %v, %v", file, o.Patience, err)
		}
	}
}

func TestAJSONLogIsALineAnEntryToTheEnd(t *testing.T) {
	var stderr bytes.Buffer
	c := newConsole(nil, &stderr)
	log := c.startLog(jsonLog, slog.LevelWarn)
	const hostile = "\"}\n{\"level\":\x1b[2J"
	log.Info("hidden")
	log.Warn("shown", "text", hostile, "proving", 1500*time.Millisecond, "id", core.ID{0xab})
	c.lastWords(slog.LevelError, "the disk is full")
	var entries []string
	for line := range strings.Lines(stderr.String()) {
		var e struct {
			Time                        time.Time
			Level, Msg, Text, ID, Cause string
			Proving                     float64 `json:"proving_seconds"`
		}
		if err := json.Unmarshal([]byte(line), &e); err != nil || e.Time.IsZero() || strings.Contains(line, "\x1b") {
			t.Fatalf("%q: %v", line, err)
		}
		entries = append(entries, fmt.Sprintf("%s %s %v %v %.4s %s", e.Level, e.Msg, e.Text == hostile, e.Proving, e.ID, e.Cause))
	}
	if got := strings.Join(entries, "|"); got != "WARN shown true 1.5 ab00 |ERROR stopped false 0  the disk is full" {
		t.Error(got)
	}
}

func FuzzConfig(f *testing.F) {
	f.Add(everyKey)
	f.Add("[a.b]\nc = {d = 1979-05-27}\n")
	f.Fuzz(func(t *testing.T, text string) {
		var o nodeOptions
		flags := pflag.NewFlagSet("node", pflag.ContinueOnError)
		o.addFlags(flags)
		flags.VisitAll(acceptTypedValue)
		err := fillFromTOML(flags, []byte(text), "dir")
		if err != nil && len(err.Error()) > 2000 || err == nil && (o.Retain < 0 || o.Patience < 0 || strings.ContainsAny(o.DataDir, "\x00\n")) {
			t.Errorf("%q gives %+v, %v", text, o, err)
		}
	})
}
