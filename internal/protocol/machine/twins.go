package machine

import (
	"maps"

	"github.com/sievebench/sievebench/internal/protocol/wire"
	"github.com/sievebench/sievebench/node/core"
)

// cachedChallenges is for how many steps the challenges are kept in memory.
const cachedChallenges = 16

// challenges has, for some steps, the challenges of all the messages that the store holds.
type challenges map[uint64]map[core.ID]bool

// addUnlessTwin holds one message of proof format 2 for each challenge, the first. One piece of
// work yields a valid proof for every lesser weight, and must count once.
func (m *Machine) addUnlessTwin(message *wire.Message) wire.Novelty {
	held := m.challengesOf(message.Step)
	if held[message.Challenge] {
		return wire.Redundant
	}
	novelty, err := m.store.Add(*message, false)
	if m.failed(err) {
		return wire.Redundant
	}
	if novelty != wire.Unstored {
		held[message.Challenge] = true
	}
	return novelty
}

func (m *Machine) challengesOf(stamp uint64) map[core.ID]bool {
	if held, cached := m.challenges[stamp]; cached {
		return held
	}
	if m.challenges == nil {
		m.challenges = challenges{}
	}
	if len(m.challenges) >= cachedChallenges {
		maps.DeleteFunc(m.challenges, func(s uint64, _ map[core.ID]bool) bool { return wire.CheckStamp(s, m.step) != wire.Taken })
	}
	records, err := m.store.Records(stamp)
	m.failed(err)
	held := make(map[core.ID]bool, len(records))
	for i := range records {
		held[records[i].Challenge] = true
	}
	m.challenges[stamp] = held
	return held
}
