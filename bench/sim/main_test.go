package sim

import (
	"os"
	"runtime/debug"
	"testing"
)

// A run keeps a few megabytes and allocates far more, so by default the collector would take a third of the time.
func TestMain(m *testing.M) {
	debug.SetGCPercent(800)
	os.Exit(m.Run())
}
