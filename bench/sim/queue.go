package sim

import "time"

// An event happens at a virtual time. Those of one instant keep the order in which they were made.
type event struct {
	at     time.Duration
	serial uint64
	do     func()
}

func (e *event) before(other *event) bool {
	return e.at < other.at || e.at == other.at && e.serial < other.serial
}

// A queue is a binary heap. container/heap would box every event, and these are most of a run's allocations.
type queue struct {
	events []event
	serial uint64
}

func (q *queue) push(at time.Duration, do func()) {
	q.serial++
	q.events = append(q.events, event{})
	q.rise(len(q.events)-1, event{at, q.serial, do})
}

// rise puts an event in a free place, or in one above it.
func (q *queue) rise(free int, e event) {
	for ; free > 0 && e.before(&q.events[(free-1)/2]); free = (free - 1) / 2 {
		q.events[free] = q.events[(free-1)/2]
	}
	q.events[free] = e
}

// pop returns the first event, if it is due by a time.
func (q *queue) pop(by time.Duration) (first event, due bool) {
	if len(q.events) == 0 || q.events[0].at > by {
		return first, false
	}
	// The last event belongs near the bottom, so the free place first sinks all the way.
	e, last, free := q.events, len(q.events)-1, 0
	first = e[0]
	for child := 1; child < last; child = 2*free + 1 {
		if child+1 < last && e[child+1].before(&e[child]) {
			child++
		}
		e[free], free = e[child], child
	}
	q.rise(free, e[last])
	e[last], q.events = event{}, e[:last]
	return first, true
}
