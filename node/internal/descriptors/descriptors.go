// Package descriptors divides the files that the process may have open among the parts of a node, so that
// neither clients nor strangers can take those that the store and the node's own links need.
package descriptors

// Shares are numbers of open connections.
type Shares struct {
	// API is for HTTP clients, those that are being refused included.
	API int
	// Handshakes are connections to the peer port that have not yet said who they are.
	Handshakes int
	// Links is the number of peer connections from which on only given peers may dial in.
	Links int
}

// plenty stands for a limit that binds nothing.
const plenty = 1 << 16

// Available returns the shares of this process's limit.
func Available() Shares { return Divide(limit()) }

// Divide keeps back some descriptors for files, and a twelfth of the rest for the node's own dials.
func Divide(limit int) Shares {
	sockets := limit - min(128, limit/2)
	return Shares{API: max(1, sockets/2), Handshakes: min(max(1, sockets/6), 512), Links: max(1, sockets/4)}
}
