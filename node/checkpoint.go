package node

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"strings"

	"github.com/sievebench/sievebench/internal/textfile"
	"github.com/sievebench/sievebench/mmr"
	"github.com/sievebench/sievebench/node/core"
)

const (
	checkpointFormat = "sievebench-checkpoint/1"
	// maxCheckpointFileSize has room for a delivery of core.MaxCoffer messages, in UTF-32.
	maxCheckpointFileSize = 16 << 20
	maxCheckpointMemory   = 64 << 10
	getCheckpoint         = "get a new one from /v1/checkpoint of a node that you trust"
)

// Checkpoint is where a running node stood, from which another can join without the earlier proofs. The
// joiner takes it on trust: nothing in it shows that the network agrees. It is saved and read with encoding/json.
type Checkpoint struct {
	// Network is the ID of the genesis.
	Network core.ID
	// State is the delivery to bootstrap from. Some peer must still hold the messages of its step and later.
	State core.State
	// Tip is the committed chain. The joiner fetches its blocks, and checks them against it.
	Tip core.Tip
	// Memory is what else the node has learnt, such as the usual weight. Only nodes read it.
	Memory []byte
}

// checkpointFile shows the step to people, though the state has it too. Some tools write 5 as 5.0.
type checkpointFile struct {
	Format   string  `json:"format"`
	Network  string  `json:"network"`
	Step     float64 `json:"step"`
	Height   float64 `json:"height"`
	Block    string  `json:"block"`
	State    []byte  `json:"state"`
	Memory   []byte  `json:"memory,omitempty"`
	Checksum string  `json:"checksum"`
}

// ReadCheckpoint reads a checkpoint file, in any Unicode encoding. An error names the file and the cause.
func ReadCheckpoint(path string) (*Checkpoint, error) {
	c := new(Checkpoint)
	text, err := textfile.Read(path, maxCheckpointFileSize)
	if err == nil {
		err = c.UnmarshalJSON(text)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return c, nil
}

// Check says why a node of g cannot join from the checkpoint.
func (c Checkpoint) Check(g core.Genesis) error {
	if c.Network != g.ID() {
		return fmt.Errorf("the checkpoint is of network %.6x and the genesis of %s, so %w: get both from the same node",
			c.Network[:], g.ID().String()[:12], core.ErrWrongNetwork)
	}
	if _, err := core.New(g, new(core.MemoryStore), c.State, c.Tip); err != nil {
		return fmt.Errorf("the checkpoint does not fit the genesis (%w): %s", err, getCheckpoint)
	}
	return nil
}

// MarshalJSON writes the checkpoint file.
func (c Checkpoint) MarshalJSON() ([]byte, error) {
	return json.Marshal(checkpointFile{
		Format: checkpointFormat, Network: c.Network.String(), Step: float64(c.State.Step()), Height: float64(c.Tip.Height),
		Block: c.Tip.ID.String(), State: c.State.Encode(), Memory: c.Memory, Checksum: c.checksum(),
	})
}

// checksum catches accidents, which would otherwise show only once the whole chain had been fetched.
func (c Checkpoint) checksum() string {
	data := append(append([]byte(checkpointFormat), c.Network[:]...), c.Tip.ID[:]...)
	data = binary.LittleEndian.AppendUint64(data, c.Tip.Height)
	sum := sha256.Sum256(append(append(data, c.State.Encode()...), c.Memory...))
	return hex.EncodeToString(sum[:])
}

// UnmarshalJSON reads a checkpoint file, and refuses one whose values have changed. Unknown keys are ignored.
func (c *Checkpoint) UnmarshalJSON(data []byte) error {
	if err := checkCheckpointFormat(data); err != nil {
		return err
	}
	var file checkpointFile
	if err := json.Unmarshal(data, &file); err != nil {
		if wrong, is := errors.AsType[*json.UnmarshalTypeError](err); is {
			return changedCheckpoint(fmt.Sprintf("%q has the wrong type", wrong.Field))
		}
		return changedCheckpoint(`"state" or "memory" is not in base64`)
	}
	network, networkErr := hex.DecodeString(file.Network)
	block, blockErr := hex.DecodeString(file.Block)
	state, stateErr := core.DecodeState(file.State)
	switch {
	case networkErr != nil || len(network) != len(core.ID{}):
		return changedCheckpoint(`"network" is not 64 hexadecimal digits`)
	case blockErr != nil || len(block) != len(mmr.BlockID{}):
		return changedCheckpoint(`"block" is not 64 hexadecimal digits`)
	case stateErr != nil:
		return changedCheckpoint(stateErr.Error())
	case file.Height < 0 || file.Height > 1<<53 || file.Height != math.Trunc(file.Height):
		return changedCheckpoint(`"height" is not a whole number within its limits`)
	case float64(state.Step()) != file.Step || file.Step > 1<<53:
		return changedCheckpoint(`"step" is not that of the state`)
	case len(file.Memory) > maxCheckpointMemory:
		return changedCheckpoint(fmt.Sprintf(`"memory" has %d bytes, and may have %d`, len(file.Memory), maxCheckpointMemory))
	}
	read := Checkpoint{core.ID(network), state, core.Tip{ID: mmr.BlockID(block), Height: uint64(file.Height)}, file.Memory}
	if !strings.EqualFold(file.Checksum, read.checksum()) {
		return changedCheckpoint(`"checksum" does not match`)
	}
	*c = read
	return nil
}

func checkCheckpointFormat(data []byte) error {
	if len(bytes.TrimSpace(data)) == 0 {
		return errors.New("the file is empty: " + getCheckpoint)
	}
	var head struct{ Format, Error string }
	err := json.Unmarshal(data, &head)
	if syntax, is := errors.AsType[*json.SyntaxError](err); is {
		return fmt.Errorf("line %d is not valid JSON (%w): %s", textfile.Line(data, syntax.Offset), err, getCheckpoint)
	}
	switch {
	case head.Format == checkpointFormat:
		return nil
	case strings.HasPrefix(head.Format, "sievebench-checkpoint/"):
		return fmt.Errorf("the format is %.40q, and this release reads %q: upgrade sievebench", head.Format, checkpointFormat)
	case head.Format != "":
		return fmt.Errorf("not a checkpoint, for its format is %.40q: %s", head.Format, getCheckpoint)
	case head.Error != "":
		return fmt.Errorf("not a checkpoint, but a node's refusal to give one: %.200q", head.Error)
	}
	return errors.New(`not a checkpoint, for it has no "format": ` + getCheckpoint)
}

func changedCheckpoint(how string) error {
	return fmt.Errorf("the checkpoint is damaged or was edited (%s): %s", how, getCheckpoint)
}
