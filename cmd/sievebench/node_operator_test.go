//go:build unix

package main

import (
	"bufio"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"
)

// startPiped starts a node whose log goes to a pipe, and reads that until the node has said where its API is.
func (p *process) startPiped() (reader, writer *os.File) {
	reader, writer, err := os.Pipe()
	p.must(err)
	p.Cleanup(func() { _, _ = reader.Close(), writer.Close() })
	p.launchTo(writer)
	for lines := bufio.NewScanner(reader); lines.Scan(); {
		if match := regexp.MustCompile(`url\W+(http://[\d.:]+)`).FindStringSubmatch(lines.Text()); match != nil {
			p.url = match[1]
			break
		}
	}
	return reader, writer
}

func TestNoLogReaderStopsANodeOrBlocksItsExit(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		format string
		gone   bool
		signal syscall.Signal
	}{"hung": {"text", false, syscall.SIGTERM}, "hung on JSON": {"json", false, syscall.SIGINT}, "gone with the terminal": {"text", true, syscall.SIGHUP}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			network := newCluster(t, append(quickGenesis, "--start-in", "0s")...)
			p := network.define(append(lightNode, "--start-late", "--log-level", "debug", "--log-format", c.format)...)
			reader, writer := p.startPiped()
			if c.gone {
				p.must(reader.Close())
			} else {
				go writer.Write(make([]byte, 1<<20)) //nolint:errcheck // it fills the pipe, and ends with it
			}
			time.Sleep(testStep)
			p.call("/v1/tx?wait=1m", "committed")
			p.call("/v1/tx", "accepted")
			p.signal(c.signal)
			p.await("the node to exit", func() bool { return !p.running() })
			if code := p.cmd.ProcessState.ExitCode(); code != exitInterrupted {
				t.Errorf("it ends with %v", p.cmd.ProcessState)
			}
			p.founded, p.args = true, lightNode
			p.start()
			p.await("both transactions", func() bool { return len(txCounts(p.chain())) == 2 })
		})
	}
}

func TestABackupRestoresAndACopyThatMeetsItsOriginalSaysSo(t *testing.T) {
	c := newLightCluster(t, 1)
	original := c.nodes[0]
	original.call("/v1/tx?wait=1m", "before the backup")
	listening, _, _ := strings.Cut(original.addr, "/p2p/")
	original.args = append(original.args, "--listen", listening, "--peer", original.addr)
	original.signal(syscall.SIGTERM)
	original.awaitExit(exitInterrupted, "interrupted")
	restored := c.define(lightNode...)
	c.must(exec.Command("cp", "-a", original.data, restored.data).Run())

	original.start()
	restored.start()
	restored.awaitLog(`own peer ID.*delete peer.key`)
	if strings.Contains(original.log(), "own peer ID") || txCounts(restored.chain())["before the backup"] != 1 {
		t.Error("a node that is given its own address is warned, or the copy lacks the chain")
	}
}
