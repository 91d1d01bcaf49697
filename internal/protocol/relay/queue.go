package relay

// A rank orders the offers of a lane, the greatest first.
type rank struct {
	timely, fresh bool
	// density counts the doublings of weight per byte. Within one, a lot decides: if all nodes took
	// the messages in one order, the last would only begin to spread at the end.
	density int
	lot     uint32
}

// urgent reports whether the message may be a correct one that can still be in time.
func (a rank) urgent() bool { return a.timely && a.fresh }

func (a rank) above(b rank) bool {
	switch {
	case a.timely != b.timely:
		return a.timely
	case a.fresh != b.fresh:
		return a.fresh
	case a.density != b.density:
		return a.density > b.density
	}
	return a.lot > b.lot
}

// A queue is a heap for container/heap.
type queue []*offer

func (q queue) Len() int           { return len(q) }
func (q queue) Less(i, j int) bool { return q[i].rank.above(q[j].rank) }

func (q queue) Swap(i, j int) {
	q[i], q[j] = q[j], q[i]
	q[i].index, q[j].index = i, j
}

func (q *queue) Push(x any) {
	o := x.(*offer)
	o.index, *q = len(*q), append(*q, o)
}

func (q *queue) Pop() any {
	last := len(*q) - 1
	o := (*q)[last]
	(*q)[last], *q = nil, (*q)[:last]
	return o
}
