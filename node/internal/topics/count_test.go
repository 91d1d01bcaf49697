package topics

import (
	"testing"

	pubsub "github.com/libp2p/go-libp2p-pubsub"
	pb "github.com/libp2p/go-libp2p-pubsub/pb"

	"github.com/sievebench/sievebench/node/internal/transport"
)

func TestSendQueueCountsOnlyWhatIsLost(t *testing.T) {
	lost := 0
	counter := tracer{func(transport.Drop) { lost++ }}
	control, full := &pubsub.RPC{}, &pubsub.RPC{}
	control.Control, full.Publish = &pb.ControlMessage{}, []*pb.Message{{}, {}}
	counter.DropRPC(control, "")
	counter.DropRPC(full, "")
	if lost != 2 {
		t.Errorf("it counts %d", lost)
	}
}
