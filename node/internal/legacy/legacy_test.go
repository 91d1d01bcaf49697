package legacy_test

import (
	"testing"

	"github.com/sievebench/sievebench/node/internal/peertest"
)

func TestOnlyPeersOfTheFirstReleaseShareTheTopic(t *testing.T) {
	t.Parallel()
	hub := peertest.Start(t, peertest.Options{})
	current := peertest.Linked(t, peertest.Options{}, hub)
	old := peertest.Start(t, peertest.Options{FirstRelease: true, Peers: hub.DialAddrs()})
	peertest.Await(t, "the links", func() bool { return hub.Links.Working() == 2 && old.Count("joined") == 2 })
	peertest.Must(t, old.Messages.Publish(t.Context(), []byte("old")))
	hub.Bridge.Send([]byte("new"))
	peertest.Await(t, "the messages", func() bool { return hub.Count("message") == 1 && old.Count("message") == 1 })
	old.Stop()
	peertest.Await(t, "the link to end", func() bool { return hub.Count("down") == 1 })
	if hub.Bridge.Received() != 3 || current.Bridge.Received() > 0 {
		t.Errorf("the hub gets %d bytes, and a current peer %d", hub.Bridge.Received(), current.Bridge.Received())
	}
}
