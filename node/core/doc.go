// Package core has the genesis, the encodings, and MMR joined to a store. It has no clock,
// goroutine, socket, file or random source, so a node and the simulator run the same code.
//
// A node has two paths, which share nothing but its [Store].
//
// # Receiving
//
// This path needs only the [Genesis], and may run on any goroutine. For every message,
// the node's own included, and whether gossiped or fetched:
//
//  1. [Genesis.DecodeMessage] checks the encoding and the limits.
//  2. The caller verifies the proof against what [Genesis.Authenticate] returns, which yields the ticket.
//  3. [NewRecord] sums the message up. The caller stores the record, and the block if the
//     header has one. If it holds a record with that ID, it stores their [Record.Merge].
//     In proof format 2 it holds one record for each Challenge, the first.
//
// An invalid copy is dropped and must not be remembered by ID. Late messages are stored
// too, since bootstrapping and later chains may need them. The caller may refuse a message
// stamped after the current step, give or take clock skew: it is antique.
//
// # Deciding
//
// At the start of each step the caller chooses a delivery with package sieve, from the records that arrived
// before that step began, and passes it to [Core.Decide]. It proves the [Header] that it gets back, sends
// the [Message] at the send time, and saves the delivery as a [State]. A [Core] holds no history, so its
// memory does not grow. Package node does all this, and recovers from outages and partitions too.
package core
