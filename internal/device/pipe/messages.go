// Package pipe is how sievebench talks to a helper program that drives a device: requests on its standard
// input and replies on its standard output, in gob. A driver that crashes or hangs then takes only the helper with it.
package pipe

import (
	"github.com/sievebench/sievebench/dpow"
	"github.com/sievebench/sievebench/hashers"
)

// version changes with the meaning of any message. Both programs must have the same.
const version = 1

// The limits of a Tuning.
const (
	MaxWidth  = 32
	MaxGroup  = 1024
	MaxHeight = 12
)

// Engine is a helper's side. Subtrees and PayToll are called concurrently.
type Engine interface {
	List() Inventory
	Configure(Setup) error
	Subtrees(Order) (Harvest, error)
	PayToll(TollOrder) (Payment, error)
}

// Part is something that a host needs to reach a device.
type Part string

// The parts, in the order in which they are needed.
const (
	Helper     Part = "helper"
	Loader     Part = "loader"
	Driver     Part = "driver"
	Permission Part = "permission"
)

// Inventory lists the devices, or says what is missing.
type Inventory struct {
	Devices []Info
	Missing Part
	Reason  string
	// Kernels names the version of the helper's kernels.
	Kernels string
}

// Info describes a device.
type Info struct {
	Name, Driver string
	GPU          bool
	// NativeWidth is how many 32-bit words its vector instructions take.
	NativeWidth int
	// Unusable says why it cannot be used, if so.
	Unusable string
}

// Tuning is how work is laid out on a device. It never changes a result.
type Tuning struct {
	// Width is the number of lanes in a work item, and Group the number of work items in a group.
	Width int `json:"width"`
	Group int `json:"group"`
	// Height is that of the tallest subtree that one lane builds.
	Height int `json:"height"`
}

// Setup says what the orders after it run on.
type Setup struct {
	Device int // in the Inventory
	Hash   hashers.Hash
	Tuning
}

// Order asks for Count nodes of row Height. They are those of Indices, or else consecutive from First,
// and then the least call is wanted too if it beats Least.
type Order struct {
	Seed    hashers.Node
	Height  int
	Count   int
	Indices []uint64
	First   uint64
	Least   hashers.Node
}

// Harvest answers an Order.
type Harvest struct {
	Roots  Nodes
	Ticket hashers.Ticket
	Found  bool
}

// TollOrder asks for the least number that pays, of Count from First.
type TollOrder struct {
	Seed         hashers.Node
	Toll         dpow.Toll
	First, Count uint64
}

// Payment answers a TollOrder.
type Payment struct {
	Toll  uint64
	Found bool
}

// Nodes cross the pipe as one run of bytes, where gob would spell out each byte.
type Nodes []hashers.Node

// GobEncode implements gob.GobEncoder.
func (n Nodes) GobEncode() ([]byte, error) {
	data := make([]byte, 0, len(n)*dpow.NodeSize)
	for i := range n {
		data = append(data, n[i][:]...)
	}
	return data, nil
}

// GobDecode implements gob.GobDecoder.
func (n *Nodes) GobDecode(data []byte) error {
	*n = make(Nodes, len(data)/dpow.NodeSize)
	for i := range *n {
		(*n)[i] = hashers.Node(data[i*dpow.NodeSize:])
	}
	return nil
}

// A request with none of its three parts asks for the Inventory.
type request struct {
	Version int
	ID      uint64
	Setup   *Setup
	Order   *Order
	Toll    *TollOrder
}

type reply struct {
	ID        uint64
	Error     string
	Inventory Inventory
	Harvest   Harvest
	Payment   Payment
}
