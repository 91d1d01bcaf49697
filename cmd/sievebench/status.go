package main

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/sievebench/sievebench/internal/units"
	"github.com/sievebench/sievebench/node"
)

func init() { commands = append(commands, statusCommand) }

const (
	shownSteps     = 5
	watchInterval  = 500 * time.Millisecond
	statusTimeout  = 5 * time.Second
	maxStatusReply = 1 << 20
	clearScreen    = "\x1b[H\x1b[2J"
)

func statusCommand(c *console) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "status",
		Short: "Say how a running node is doing, and what to do about it",
		Long: `Ask a running node how it is doing. If it is not ready, this says why, who is missing, for how long it
will wait, and what to do. The exit code is 0 only if the node is ready.

With --watch it shows each new step until it is interrupted, and outlasts a restart of the node.
With --json as well, it prints one line for each.`,
		Example: `  sievebench status --api 127.0.0.1:8400
  sievebench status --watch`,
		Args: arguments(0, 0),
	}
	address := cmd.Flags().String("api", "127.0.0.1:8400", "`HOST:PORT` of the node's API; also SIEVEBENCH_API")
	watch := cmd.Flags().Bool("watch", false, "keep showing the status")
	c.addJSONFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if !cmd.Flags().Changed("api") {
			*address = cmp.Or(os.Getenv("SIEVEBENCH_API"), *address)
		}
		api, err := newNodeAPI(*address)
		if err != nil {
			return err
		}
		if *watch {
			return c.watchStatus(cmd.Context(), api)
		}
		view, err := api.view(cmd.Context())
		if err != nil {
			return failedCheck{err}
		}
		if c.json {
			err = printJSON(c, view.raw)
		} else {
			err = c.showStatus(view)
		}
		if err == nil && !view.Ready() {
			return failedCheck{errors.New("the node is not ready")}
		}
		return err
	}
	return cmd
}

// watchStatus prints only what has changed, so that a file or a pipe gets a record of the steps.
func (c *console) watchStatus(ctx context.Context, api nodeAPI) error {
	file, isFile := c.out.w.(*os.File)
	redraw := isFile && term.IsTerminal(int(file.Fd())) && !c.json
	var shown string
	for {
		view, err := api.view(ctx)
		if ctx.Err() != nil {
			return ctx.Err()
		}
		if news := fmt.Sprintln(view.Step, view.State, view.Cause, view.Peers, view.lastStep(), view.trouble(), err); news != shown {
			shown = news
			if redraw {
				fmt.Fprint(c.out, clearScreen)
			}
			if err := cmp.Or(c.showWatched(view, err), c.out.err); err != nil {
				return err
			}
		}
		select {
		case <-ctx.Done():
		case <-time.After(watchInterval):
		}
	}
}

func (c *console) showWatched(view statusView, unanswered error) error {
	switch {
	case c.json && unanswered != nil:
		return json.NewEncoder(c.out).Encode(map[string]string{"error": unanswered.Error()})
	case c.json:
		return json.NewEncoder(c.out).Encode(view.raw)
	}
	defer fmt.Fprintln(c.out)
	if unanswered != nil {
		c.paragraph("Waiting: ", unanswered.Error())
		return nil
	}
	return c.showStatus(view)
}

// A statusView is a node's status, and its last steps from the newest back.
type statusView struct {
	node.Status
	raw   json.RawMessage
	steps []node.StepStatus
}

func (v statusView) lastStep() uint64 {
	if len(v.steps) == 0 {
		return 0
	}
	return v.steps[0].Step
}

func (v statusView) trouble() string { return cmp.Or(v.Diagnosis, &node.Finding{}).Code }

// nodeAPI is a HOST:PORT.
type nodeAPI string

// newNodeAPI also takes the URL that a node logs, and the wildcard that it was told to listen on.
func newNodeAPI(text string) (nodeAPI, error) {
	address := strings.TrimSuffix(strings.TrimPrefix(strings.TrimSpace(text), "http://"), "/")
	host, port, err := net.SplitHostPort(address)
	if number, _ := net.LookupPort("tcp", port); err != nil || number == 0 || strings.Trim(port, "0123456789") != "" || strings.ContainsAny(host, "/@?# ") {
		return "", fmt.Errorf("--api is %.80q: want the HOST:PORT that the node logs when it starts, like 127.0.0.1:8400", text)
	}
	if host == "" || net.ParseIP(host).IsUnspecified() {
		host = "127.0.0.1"
	}
	return nodeAPI(net.JoinHostPort(host, port)), nil
}

func (api nodeAPI) view(ctx context.Context) (v statusView, err error) {
	ctx, cancel := context.WithTimeout(ctx, statusTimeout)
	defer cancel()
	v.raw, err = api.get(ctx, "/v1/status")
	if err != nil {
		return v, err
	}
	if json.Unmarshal(v.raw, &v.Status) != nil || v.State == "" {
		return v, fmt.Errorf("what answers at %s is not a sievebench node: check --api", api)
	}
	// An earlier release has no steps to show, and any node lacks those in which it was away.
	for name := "last"; len(v.steps) < shownSteps; {
		var step node.StepStatus
		reply, err := api.get(ctx, "/v1/steps/"+name)
		if err != nil || json.Unmarshal(reply, &step) != nil {
			break
		}
		v.steps, name = append(v.steps, step), fmt.Sprint(step.Step-1)
	}
	return v, nil
}

// directClient follows no redirect and uses no proxy, so that it asks only the address that it was given.
var directClient = &http.Client{Transport: &http.Transport{}, CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}

func (api nodeAPI) get(ctx context.Context, path string) ([]byte, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+string(api)+path, nil)
	if err != nil {
		return nil, fmt.Errorf("--api %s: %w", api, err)
	}
	response, err := directClient.Do(request)
	if err != nil {
		return nil, api.explain(err)
	}
	defer response.Body.Close() //nolint:errcheck // it has been read
	reply, err := io.ReadAll(io.LimitReader(response.Body, maxStatusReply+1))
	switch {
	case err != nil:
		return nil, api.explain(err)
	case len(reply) > maxStatusReply:
		return nil, fmt.Errorf("what answers at %s sends over %s, so it is not a sievebench node: check --api", api, units.Bytes(maxStatusReply))
	case response.StatusCode != http.StatusOK:
		return nil, fmt.Errorf("%s answers %s with %.200q: check --api", api, path, strings.TrimSpace(response.Status+" "+string(reply)))
	}
	return reply, nil
}

func (api nodeAPI) explain(err error) error {
	cause := err.Error()
	cause = strings.TrimSpace(cause[strings.LastIndex(cause, ": ")+1:])
	if errors.Is(err, context.DeadlineExceeded) {
		cause = fmt.Sprint("nothing within ", statusTimeout)
	}
	return fmt.Errorf("no node answers at %s (%s): check that it runs, and that --api is its API and not its peer port", api, cause)
}
