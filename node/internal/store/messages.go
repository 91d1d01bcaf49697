package store

import (
	"maps"
	"slices"

	"github.com/sievebench/sievebench/internal/protocol/wire"
	"github.com/sievebench/sievebench/mmr"
	"github.com/sievebench/sievebench/node/core"
)

func keyBytes(k wire.Key) []byte { return append(numberKey(k.Step), k.ID[:]...) }

func keyOf(data []byte) wire.Key { return wire.Key{Step: order.Uint64(data), ID: core.ID(data[8:])} }

// An entry never changes, so that Flush can tell whether it has saved the latest.
type entry struct {
	record   core.Record
	digest   digest
	data     []byte // nil if it must be read from the disk
	proposal *mmr.Block
	// recordOnly says that the disk has the bytes already.
	recordOnly bool
}

// Add stores a valid message with its record and its block, if any. A held copy gives way to one with a
// better ticket only if mayReplace. The store keeps data, which must not change afterwards.
//
// Add never writes to the disk, and reads the index only for a message that is not of the last steps.
// ErrBacklog means that it has stored nothing.
func (s *Store) Add(r core.Record, proposal *mmr.Block, data []byte, mayReplace bool) (wire.Novelty, error) {
	key, offered := wire.Key{Step: r.Step, ID: r.ID}, &entry{record: r, digest: digestOf(data), data: data, proposal: proposal}
	s.mutex.Lock()
	defer s.mutex.Unlock()
	held, err := s.find(key)
	if err != nil {
		return 0, err
	}
	novelty, e := wire.First, offered
	if held != nil {
		if novelty, e = merge(held, offered, mayReplace); e == nil {
			return novelty, nil
		}
		e.recordOnly = novelty != wire.Better && (held.recordOnly || s.unsaved.messages[key] == nil)
	}
	if err := s.admit(recordCost(r) + len(data)); err != nil {
		return 0, err
	}
	s.unsaved.messages[key] = e
	s.recent.add(e)
	if proposal != nil && novelty == wire.First {
		s.stage(r.Proposal, *proposal, r.Step)
		if r.Step >= s.recent.from {
			s.recent.addBlock(r.Proposal, *proposal, len(data))
		}
	}
	return novelty, nil
}

// merge returns the entry that takes the place of held, or nil if that stays as it is.
func merge(held, offered *entry, mayReplace bool) (wire.Novelty, *entry) {
	r := offered.record
	if !mayReplace {
		r.Ticket = held.record.Ticket
	}
	r = held.record.Merge(r)
	if r.Ticket != held.record.Ticket {
		return wire.Better, &entry{record: r, digest: offered.digest, data: offered.data, proposal: offered.proposal}
	}
	if r.Arrived == held.record.Arrived {
		return wire.Redundant, nil
	}
	return wire.Redundant, &entry{record: r, digest: held.digest, data: held.data, proposal: held.proposal}
}

// inMemory returns what memory has of a message, and whether the disk need not be asked. The mutex must be held.
func (s *Store) inMemory(key wire.Key) (e *entry, certain bool) {
	if e = s.unsaved.messages[key]; e != nil {
		return e, true
	}
	return s.recent.steps[key.Step][key.ID], key.Step >= s.recent.from
}

// find returns a message's entry, or nil. The mutex must be held, and is released while the index is read.
func (s *Store) find(key wire.Key) (*entry, error) {
	var saved *entry
	for asked, flushes := false, s.flushes; ; asked = true {
		if e, certain := s.inMemory(key); certain {
			return e, nil
		}
		if asked && flushes == s.flushes {
			return saved, nil
		}
		saved, flushes = nil, s.flushes
		s.mutex.Unlock()
		err := s.lookUp(func(t txn) error {
			value, err := t.get(records, keyBytes(key))
			if value != nil {
				saved, err = decodeEntry(value)
			}
			return err
		})
		if s.mutex.Lock(); err != nil {
			return nil, err
		}
	}
}

func decodeEntry(value []byte) (*entry, error) {
	p, rest, err := takePlace(value)
	if err != nil {
		return nil, err
	}
	r, err := decodeRecord(rest)
	return &entry{record: r, digest: p.digest}, err
}

func decodeRecord(data []byte) (core.Record, error) {
	r, err := core.DecodeRecord(data)
	if err != nil {
		return r, damaged("%v", err)
	}
	return r, nil
}

// Message returns the encoding of a message, or nil if it is not held. It must not be changed.
func (s *Store) Message(key wire.Key) ([]byte, error) { return s.MessageVia(new([]byte), key) }

// MessageVia is Message for one who serves many. The result is valid until the next call with that buffer.
func (s *Store) MessageVia(buffer *[]byte, key wire.Key) (data []byte, err error) {
	s.mutex.Lock()
	e, certain := s.inMemory(key)
	s.mutex.Unlock()
	switch {
	case e != nil && e.data != nil:
		return e.data, nil
	case e == nil && certain:
		return nil, nil
	}
	err = s.withFiles(func(files *reader) error {
		var p place
		var held bool
		err := s.lookUp(func(t txn) (err error) {
			p, held, err = t.placeOf(key)
			return err
		})
		if held {
			data, err = files.readInto(*buffer, p)
			*buffer = data
		}
		return err
	})
	return data, err
}

func (t txn) placeOf(key wire.Key) (p place, held bool, err error) {
	value, err := t.get(records, keyBytes(key))
	if value != nil {
		p, _, err = takePlace(value)
	}
	return p, value != nil && err == nil, err
}

// Has reports whether a message is held.
func (s *Store) Has(key wire.Key) (bool, error) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	e, err := s.find(key)
	return e != nil, err
}

// Records implements [core.Store].
func (s *Store) Records(step uint64) ([]core.Record, error) {
	s.mutex.Lock()
	if step >= s.recent.from {
		defer s.mutex.Unlock()
		return recordsOf(s.recent.steps[step]), nil
	}
	found := map[core.ID]*entry{}
	for key, e := range s.unsaved.messages {
		if key.Step == step {
			found[key.ID] = e
		}
	}
	s.mutex.Unlock()
	err := s.lookUp(func(t txn) error {
		return t.scan(records, numberKey(step), func(key, value []byte) (more bool, err error) {
			k := keyOf(key)
			if k.Step == step && found[k.ID] == nil {
				found[k.ID], err = decodeEntry(value)
			}
			return k.Step == step, err
		})
	})
	if err != nil {
		return nil, err
	}
	return recordsOf(found), nil
}

func recordsOf(entries map[core.ID]*entry) []core.Record {
	records := slices.Grow([]core.Record(nil), len(entries))
	for _, e := range entries {
		records = append(records, e.record)
	}
	return records
}

// Keys lists, in order, the first limit messages after a key.
func (s *Store) Keys(after wire.Key, limit int) ([]wire.Key, error) {
	s.mutex.Lock()
	keys := slices.Collect(maps.Keys(s.unsaved.messages))
	s.mutex.Unlock()
	saved := 0
	err := s.lookUp(func(t txn) error {
		return t.scan(records, keyBytes(after), func(key, _ []byte) (bool, error) {
			keys, saved = append(keys, keyOf(key)), saved+1
			return saved <= limit, nil
		})
	})
	keys = slices.DeleteFunc(keys, func(key wire.Key) bool { return key.Compare(after) <= 0 })
	slices.SortFunc(keys, wire.Key.Compare)
	keys = slices.Compact(keys)
	return keys[:min(len(keys), limit)], err
}

// LastStepBefore returns the latest step below the given one that has a record.
func (s *Store) LastStepBefore(step uint64) (last uint64, found bool, err error) {
	consider := func(candidate uint64) {
		if candidate < step {
			last, found = max(last, candidate), true
		}
	}
	s.mutex.Lock()
	for candidate := range s.recent.steps {
		consider(candidate)
	}
	if s.recent.hasEarlier {
		consider(s.recent.lastEarlier)
	}
	if found || step >= s.recent.from {
		s.mutex.Unlock()
		return last, found, nil
	}
	for key := range s.unsaved.messages {
		consider(key.Step)
	}
	s.mutex.Unlock()
	err = s.lookUp(func(t txn) error {
		cursor := t.bucket(records).Cursor()
		back := cursor.Prev
		if later, _ := cursor.Seek(numberKey(step)); later == nil {
			back = cursor.Last
		}
		if err := t.checkSeek(records, numberKey(step), false); err != nil {
			return err
		}
		if key, _ := back(); key != nil {
			consider(keyOf(key).Step)
		}
		return nil
	})
	return last, found, err
}

// putMessage saves a message, with its block.
func (w writer) putMessage(e *entry) (err error) {
	key := wire.Key{Step: e.record.Step, ID: e.record.ID}
	var p, block place
	switch {
	case e.recordOnly:
		var held bool
		if p, held, err = w.placeOf(key); !held {
			return err // it has been pruned
		}
	case e.proposal == nil:
		p, err = w.putWhole(e.data, key.Step)
	default:
		if p, block, err = w.putWithBlock(e.data, *e.proposal, key.Step); err == nil {
			err = w.indexBlock(e.record.Proposal, key.Step, func() (place, error) { return block, nil })
		}
	}
	if err != nil {
		return err
	}
	if w.bucket(records).Get(keyBytes(key)) == nil {
		w.tallies[key.Step/tallySteps]++
	}
	return w.put(records, keyBytes(key), append(p.append(nil), e.record.Encode()...))
}
