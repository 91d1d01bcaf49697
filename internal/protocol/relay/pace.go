package relay

import (
	"slices"
	"time"
)

const (
	// haste is how much faster than the reserve demands a link must deliver, or others are asked too.
	haste = 1.4
	// paceBytes is the least that a message counts as in the pace, since a short one's time is mostly not its bytes'.
	paceBytes = 128 << 10
)

// A pace is how long a message takes while every link brings one, in nanoseconds a byte. It is taken from the
// pushes of the peers that the node chose, if any, so that liars who dial in cannot stretch it.
type pace struct {
	chosen, others []float64
	// usual is the lower median of the last step with pushes, or 0.
	usual float64
}

func (p *pace) note(o *offer, took time.Duration) {
	sample := float64(max(took, 1)) / float64(max(o.claim.Size, paceBytes))
	if o.link.Chosen() {
		p.chosen = append(p.chosen, sample)
	} else if len(p.others) < fastOffers {
		p.others = append(p.others, sample)
	}
}

func (p *pace) update() {
	samples := p.chosen
	if len(samples) == 0 {
		samples = p.others
	}
	if len(samples) > 0 {
		slices.Sort(samples)
		p.usual = samples[(len(samples)-1)/2]
	}
	p.chosen, p.others = p.chosen[:0], p.others[:0]
}

func (p *pace) known() bool { return p.usual > 0 }

// atMost returns twice the usual time for some bytes, unless that is unknown or over a limit.
func (p *pace) atMost(bytes int, limit time.Duration) time.Duration {
	if !p.known() {
		return limit
	}
	return time.Duration(min(2*p.usual*float64(bytes), float64(limit)))
}

// allowance is the time that a link may take for a message: twice the usual, and no more than lets the whole
// step arrive well within the reserve, if all links go at that pace, or only those that are busy.
func (r *Relay) allowance(o *offer, onlyBusy bool) time.Duration {
	links := 1
	for _, l := range r.links {
		if _, live := l.load(); l != o.link && (live || !onlyBusy) && !r.suspect(l) && (!r.stranger(l) || r.norm.count == 0) {
			links++
		}
	}
	limit := float64(r.config.reserve()) / haste * float64(links) / float64(max(links, r.norm.count-1))
	return r.pace.atMost(max(o.claim.Size, paceBytes), time.Duration(limit))
}

// extend gives a pull time for the bytes that have come, and so those that wait behind it. An urgent one cannot
// save up more than the time for a reply, or a peer could earn time while all links are busy and spend it later.
// Nor can it earn more than one message's time, or the pieces of decoys could hold it for good.
func (r *Relay) extend(l *link, at, bytes int) {
	o := l.pulls[at]
	gain := time.Duration(float64(r.allowance(o, true)) * float64(bytes) / float64(o.claim.Size))
	for _, behind := range l.pulls[at:] {
		switch {
		case behind.rank.urgent():
			r.putOff(behind, max(behind.due, min(behind.due+gain, r.now+r.config.replyTime(), behind.latest)))
		default:
			r.putOff(behind, max(behind.due, r.now+2*r.config.replyTime()))
		}
	}
}

func (r *Relay) putOff(o *offer, due time.Duration) {
	o.due = due
	if o.overdue && due > r.now {
		o.overdue = false
		r.wakeBy(due)
	}
}

// markOverdue also bounds the parts of messages that are kept for a link that has stalled. The oldest go first.
func (r *Relay) markOverdue() {
	for _, l := range r.links {
		room := max(maxStalledBytes/len(r.links), r.config.MaxMessageSize)
		for _, o := range slices.Backward(l.pulls) {
			switch {
			case o.overdue:
			case o.due > r.now:
				r.wakeBy(o.due)
			default:
				o.overdue = true
				if o.state == pulling {
					o.fail(o.message)
				}
			}
			if !o.overdue || o.state != pulling {
				continue
			}
			room -= o.got
			if room < 0 {
				r.cancel(o)
			}
		}
	}
}
