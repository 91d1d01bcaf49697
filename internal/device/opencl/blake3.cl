#define from_little_endian(x) (x)
#define to_big_endian(x) swap_bytes(x)

__constant uint initial[8] = {0x6a09e667, 0xbb67ae85, 0x3c6ef372, 0xa54ff53a, 0x510e527f, 0x9b05688c, 0x1f83d9ab, 0x5be0cd19};

// A call is one block that starts and ends its chunk, and is the root.
#define ONLY_BLOCK (1 | 2 | 8)

#define quarter(a, b, c, d, x, y) \
	v[a] += v[b] + m[x], v[d] = rotate_right(v[d] ^ v[a], 16), v[c] += v[d], v[b] = rotate_right(v[b] ^ v[c], 12), \
	v[a] += v[b] + m[y], v[d] = rotate_right(v[d] ^ v[a], 8), v[c] += v[d], v[b] = rotate_right(v[b] ^ v[c], 7)

#define mix_round(m0, m1, m2, m3, m4, m5, m6, m7, m8, m9, m10, m11, m12, m13, m14, m15) \
	quarter(0, 4, 8, 12, m0, m1), quarter(1, 5, 9, 13, m2, m3), quarter(2, 6, 10, 14, m4, m5), quarter(3, 7, 11, 15, m6, m7), \
	quarter(0, 5, 10, 15, m8, m9), quarter(1, 6, 11, 12, m10, m11), quarter(2, 7, 8, 13, m12, m13), quarter(3, 4, 9, 14, m14, m15)

INLINE node call(node left, node right, node seed, uint level) {
	const word m[16] = {
		left.x, left.y, left.z, left.w, right.x, right.y, right.z, right.w,
		seed.x, seed.y, seed.z, seed.w, (word)level, (word)0, (word)0, (word)0,
	};
	word v[16] = {
		(word)initial[0], (word)initial[1], (word)initial[2], (word)initial[3], (word)initial[4], (word)initial[5], (word)initial[6], (word)initial[7],
		(word)initial[0], (word)initial[1], (word)initial[2], (word)initial[3], (word)0, (word)0, (word)49, (word)ONLY_BLOCK,
	};
	mix_round(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15);
	mix_round(2, 6, 3, 10, 7, 0, 4, 13, 1, 11, 12, 5, 9, 14, 15, 8);
	mix_round(3, 4, 10, 12, 13, 2, 7, 14, 6, 5, 9, 0, 11, 15, 8, 1);
	mix_round(10, 7, 12, 9, 14, 3, 13, 15, 4, 0, 11, 2, 5, 8, 1, 6);
	mix_round(12, 13, 9, 11, 15, 10, 14, 8, 7, 2, 5, 3, 0, 1, 6, 4);
	mix_round(9, 14, 11, 5, 8, 12, 15, 1, 13, 3, 0, 10, 2, 6, 4, 7);
	mix_round(11, 15, 5, 0, 1, 9, 8, 6, 14, 10, 2, 12, 3, 4, 7, 13);
	node out = {v[0] ^ v[8], v[1] ^ v[9], v[2] ^ v[10], v[3] ^ v[11]};
	return out;
}
