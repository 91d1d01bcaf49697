// In buffers and arguments a node is its 16 bytes, on a little-endian device.
// MAX_HEIGHT, MAX_FINDS and KEY_LEVEL are defined by the build.

INLINE node from_bytes(word x, word y, word z, word w) {
	node n = {from_little_endian(x), from_little_endian(y), from_little_endian(z), from_little_endian(w)};
	return n;
}

INLINE node in_every_lane(uint4 bytes) { return from_bytes((word)bytes.x, (word)bytes.y, (word)bytes.z, (word)bytes.w); }

// load_nodes reads one side of each lane's pair. Spare lanes repeat the last.
INLINE node load_nodes(__global const uint4 *pairs, uint first, uint count, uint side) {
	uint x[WIDTH], y[WIDTH], z[WIDTH], w[WIDTH];
	for (uint i = 0; i < WIDTH; i++) {
		uint4 bytes = pairs[2 * min(first + i, count - 1) + side];
		x[i] = bytes.x, y[i] = bytes.y, z[i] = bytes.z, w[i] = bytes.w;
	}
	return from_bytes(load_lanes(x), load_lanes(y), load_lanes(z), load_lanes(w));
}

INLINE void store_nodes(__global uint4 *out, uint first, uint count, node n) {
	uint x[WIDTH], y[WIDTH], z[WIDTH], w[WIDTH];
	n = from_bytes(n.x, n.y, n.z, n.w); // which is its own inverse
	store_lanes(n.x, x), store_lanes(n.y, y), store_lanes(n.z, z), store_lanes(n.w, w);
	for (uint i = 0; i < WIDTH && first + i < count; i++) {
		out[first + i] = (uint4)(x[i], y[i], z[i], w[i]);
	}
}

// A find is a lane that may hold the ticket: no output before it had a lesser first word.
typedef struct {
	uint4 left, right; // a join's inputs
	uint lead, lane, level, is_join;
} find;

typedef struct {
	uint least, count, unused[2];
	find finds[MAX_FINDS];
} finds;

// note_finds takes the least first word of each lane, and pairs if they are those of a join.
INLINE void note_finds(__global finds *found, uint bound, word least, uint first, uint count, uint level, __global const uint4 *pairs, uint is_join) {
	uint leads[WIDTH];
	store_lanes(least, leads);
	for (uint i = 0; i < WIDTH && first + i < count; i++) {
		if (leads[i] > bound || leads[i] > atomic_min(&found->least, leads[i])) {
			continue;
		}
		uint slot = atomic_inc(&found->count);
		if (slot >= MAX_FINDS) {
			continue;
		}
		__global find *f = &found->finds[slot];
		f->lead = leads[i], f->lane = first + i, f->level = level, f->is_join = is_join;
		if (is_join) {
			f->left = pairs[2 * (first + i)], f->right = pairs[2 * (first + i) + 1];
		}
	}
}

// subtrees builds one subtree of that height in each of count lanes. Each run of 2^split lanes makes up one node
// of a higher row: that of indices if listed, and otherwise the next from first_index.
__kernel void subtrees(__global uint4 *out, __global finds *found, uint4 seed_bytes, uint bound, uint count, uint height,
                       uint split, ulong first_index, __global const ulong *indices, uint listed) {
	uint first = (uint)get_global_id(0) * WIDTH;
	if (first >= count) {
		return;
	}
	uint low[WIDTH], high[WIDTH];
	for (uint i = 0; i < WIDTH; i++) {
		uint lane = min(first + i, count - 1);
		ulong index = listed ? indices[lane >> split] : first_index + (lane >> split);
		ulong leaf = (index << split | (lane & ((1u << split) - 1))) << height;
		low[i] = (uint)leaf, high[i] = (uint)(leaf >> 32);
	}
	const word first_leaf = load_lanes(low);
	const node seed = in_every_lane(seed_bytes), zero = {(word)0, (word)0, (word)0, (word)0};
	node counter = from_bytes((word)0, load_lanes(high), (word)0, (word)0);

	// waiting[l] is a left child in row l, whose sibling is being built.
	node waiting[MAX_HEIGHT + 1];
	word least = (word)UINT_MAX;
#pragma unroll 1
	for (uint leaf = 0; leaf < 1u << height; leaf++) {
		counter.x = from_little_endian(first_leaf + leaf);
		uint level = 0;
#if WIDTH <= 16
		node n = call(counter, zero, seed, 0);
		least = lesser(least, to_big_endian(n.x));
#pragma unroll 1
		for (; leaf >> level & 1; level++) {
			n = call(waiting[level], n, seed, level + 1);
			least = lesser(least, to_big_endian(n.x));
		}
#else
		// Leaves and parents share one call, since the code of two would overflow a processor's caches.
		node n = zero;
#pragma unroll 1
		for (node left = counter;; left = waiting[level++]) {
			n = call(left, n, seed, level);
			least = lesser(least, to_big_endian(n.x));
			if ((leaf >> level & 1) == 0) {
				break;
			}
		}
#endif
		waiting[level] = n;
	}
	store_nodes(out, first, count, waiting[height]);
	note_finds(found, bound, least, first, count, height, out, 0);
}

// join computes count nodes of a row from their pairs.
__kernel void join(__global uint4 *out, __global finds *found, uint4 seed_bytes, uint bound, uint count, uint level, __global const uint4 *pairs) {
	uint first = (uint)get_global_id(0) * WIDTH;
	if (first >= count) {
		return;
	}
	node n = call(load_nodes(pairs, first, count, 0), load_nodes(pairs, first, count, 1), in_every_lane(seed_bytes), level);
	store_nodes(out, first, count, n);
	note_finds(found, bound, to_big_endian(n.x), first, count, level, pairs, 1);
}

// toll tries count numbers from first_toll, and lowers found->least to the offset of any that pays.
__kernel void toll(__global finds *found, uint4 seed_bytes, uint count, uint4 base, ulong weight, ulong first_toll, ulong limit) {
	uint first = (uint)get_global_id(0) * WIDTH;
	if (first >= count) {
		return;
	}
	uint low[WIDTH], high[WIDTH];
	for (uint i = 0; i < WIDTH; i++) {
		ulong n = first_toll + first + i;
		low[i] = (uint)n, high[i] = (uint)(n >> 32);
	}
	node input = from_bytes((word)(uint)weight, (word)(uint)(weight >> 32), load_lanes(low), load_lanes(high));
	node key = call(in_every_lane(base), input, in_every_lane(seed_bytes), KEY_LEVEL);
	store_lanes(from_little_endian(key.x), low), store_lanes(from_little_endian(key.y), high);
	for (uint i = 0; i < WIDTH && first + i < count; i++) {
		if (((ulong)high[i] << 32 | low[i]) <= limit) {
			atomic_min(&found->least, first + i);
		}
	}
}
