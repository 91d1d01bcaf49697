package store

import (
	"maps"
	"slices"
)

// tallySteps share a count of their records. No other entry names a record, so nothing else would miss a lost one.
const tallySteps = 16

func (t txn) tally(number uint64) (count uint64, err error) {
	value, err := t.get(tallies, numberKey(number))
	if value != nil {
		_, err = takeNumbers(value, &count)
	}
	return count, err
}

func (w writer) saveTallies() error {
	for _, number := range slices.Sorted(maps.Keys(w.tallies)) {
		count, err := w.tally(number)
		if err != nil {
			return err
		}
		count += uint64(w.tallies[number])
		if count == 0 {
			err = w.bucket(tallies).Delete(numberKey(number))
		} else {
			err = w.put(tallies, numberKey(number), appendNumbers(nil, count))
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// checkTally returns the bytes that it has read.
func (t txn) checkTally(number uint64) (size int, err error) {
	want, err := t.tally(number)
	if err != nil {
		return 0, err
	}
	var count uint64
	err = t.scan(records, numberKey(number*tallySteps), func(key, value []byte) (bool, error) {
		if keyOf(key).Step/tallySteps != number {
			return false, nil
		}
		count, size = count+1, size+len(value)
		return true, nil
	})
	if err == nil && count != want {
		err = damaged("%s has %d of the %d messages from step %d", FileName, count, want, number*tallySteps)
	}
	return size, err
}
