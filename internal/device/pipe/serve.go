package pipe

import (
	"encoding/gob"
	"errors"
	"fmt"
	"io"
	"sync"
)

// Serve answers requests until in ends, and does not wait for those under way. Each runs at once, so that a
// device has its next launch in the queue while the last one's results are sent.
func Serve(engine Engine, in io.Reader, out io.Writer) error {
	decoder, encoder := gob.NewDecoder(in), gob.NewEncoder(out)
	var sending sync.Mutex
	for {
		var r request
		err := decoder.Decode(&r)
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return err
		}
		go func() {
			answer := answer(engine, r)
			sending.Lock()
			defer sending.Unlock()
			_ = encoder.Encode(answer) // if the reader has gone, in ends too
		}()
	}
}

func answer(engine Engine, r request) reply {
	answer := reply{ID: r.ID}
	var err error
	switch {
	case r.Version != version:
		err = fmt.Errorf("the helper speaks version %d, and sievebench %d: install both from one release", version, r.Version)
	case r.Setup != nil:
		err = engine.Configure(*r.Setup)
	case r.Order != nil:
		answer.Harvest, err = engine.Subtrees(*r.Order)
	case r.Toll != nil:
		answer.Payment, err = engine.PayToll(*r.Toll)
	default:
		answer.Inventory = engine.List()
	}
	if err != nil {
		return reply{ID: r.ID, Error: err.Error()}
	}
	return answer
}
