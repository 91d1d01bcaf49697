package hashers

import (
	"fmt"
	"slices"
	"strings"
	"sync"
)

// BatchFunc is the one operation that a backend must have: out[i] = call(level, pairs[2i], pairs[2i+1]).
// seeds holds one seed for all calls, or one for each. out does not overlap pairs.
type BatchFunc func(out, pairs, seeds []Node, level uint8)

// Backend is one implementation of a hash function's calls. It is safe for concurrent use.
type Backend struct {
	name  string
	hash  Hash
	batch BatchFunc
	rows  *rowKernels // nil unless it can build a subtree in each lane
	climb *climbKernels
	limit limit
	// check may replace batch and rows, and sets race. So nothing reads those before it.
	check func() error
	race  *SetRace
}

// New wraps an implementation of the caller's own. Like the built-in ones, it must pass the
// known-answer test before a prover or verifier accepts it.
func New(name string, hash Hash, batch BatchFunc) *Backend {
	b := &Backend{name: name, hash: hash, batch: batch}
	b.check = sync.OnceValue(b.knownAnswerTest)
	return b
}

// Name returns the backend's name, which for built-in ones is HASH-KIND.
func (b *Backend) Name() string { return b.name }

// Hash returns the hash function that the backend computes.
func (b *Backend) Hash() Hash { return b.hash }

// Check returns nil if the backend runs here and gives the known answers, and otherwise the reason.
func (b *Backend) Check() error { return b.check() }

// Calls computes a batch, as [BatchFunc] describes. It panics if [Backend.Check] fails.
func (b *Backend) Calls(out, pairs, seeds []Node, level uint8) {
	b.mustWork()
	if len(pairs) != 2*len(out) || len(seeds) != 1 && len(seeds) != len(out) {
		panic("hashers: a batch needs two inputs for each output, and one seed or one for each output")
	}
	b.batch(out, pairs, seeds, level)
}

func (b *Backend) mustWork() {
	if err := b.check(); err != nil {
		panic("hashers: " + b.name + " cannot run: " + err.Error())
	}
}

// Backends lists every built-in backend, whether or not it can run here.
func Backends() []*Backend { return slices.Clone(builtIn) }

// Available lists the built-in backends of a hash function that can run here.
func Available(hash Hash) []*Backend {
	return slices.DeleteFunc(Backends(), func(b *Backend) bool { return b.hash != hash || b.Check() != nil })
}

// Lookup returns the built-in backend of that name, or why it cannot be used.
func Lookup(name string) (*Backend, error) {
	var names []string
	for _, b := range builtIn {
		if b.name != name {
			names = append(names, b.name)
			continue
		}
		if err := b.Check(); err != nil {
			return nil, fmt.Errorf("backend %s cannot run here: %w", name, err)
		}
		return b, nil
	}
	return nil, fmt.Errorf("unknown backend %q: the backends are %s", name, strings.Join(names, ", "))
}
