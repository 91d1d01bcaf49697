package machine

import "github.com/sievebench/sievebench/node/core"

// A node says that it is forked once it has seen one of the signs for so many steps in a row. Both
// show for a few steps as a partition heals.
const opposedSteps, outweighedSteps = 6, 16

// A fork counts the steps in a row in which the node has seen the signs of one.
type fork struct {
	// opposed: a third of the delivered weight voted against the committed chain. The model rules that out.
	opposed uint64
	// outweighed: the node dropped as much weight as it delivered. Inside the model that takes a hoard.
	outweighed uint64
	// told is the cause that the operator has last heard of.
	told Cause
}

func (f *fork) cause() Cause {
	switch {
	case f.opposed >= opposedSteps:
		return Opposed
	case f.outweighed >= outweighedSteps:
		return RivalLine
	}
	return ""
}

func inARow(count uint64, seen bool) uint64 {
	if seen {
		return count + 1
	}
	return 0
}

func (f *fork) weighLines(delivered, dropped uint64) {
	f.outweighed = inARow(f.outweighed, dropped > 0 && dropped >= delivered)
}

// watchVotes counts the votes for chains that no peer serves too, since those of a fork may have been pruned.
func (m *Machine) watchVotes(out core.Outcome) {
	f, against := &m.fork, out.Opposed+out.Lacking
	f.opposed = inARow(f.opposed, against > 0 && 3*against >= out.Delivered.Weight)
	if cause := f.cause(); cause != f.told && cause != "" {
		m.notify(Notice{Kind: SawFork, Cause: cause})
	}
	f.told = f.cause()
}
