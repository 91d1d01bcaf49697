// The loops below are unrolled, so the compiler folds the padding, and moves what hangs on the seed alone out of a subtree's loop.

#define from_little_endian(x) swap_bytes(x)
#define to_big_endian(x) (x)

__constant uint initial[8] = {0x6a09e667, 0xbb67ae85, 0x3c6ef372, 0xa54ff53a, 0x510e527f, 0x9b05688c, 0x1f83d9ab, 0x5be0cd19};

__constant uint round_constants[64] = {
	0x428a2f98, 0x71374491, 0xb5c0fbcf, 0xe9b5dba5, 0x3956c25b, 0x59f111f1, 0x923f82a4, 0xab1c5ed5,
	0xd807aa98, 0x12835b01, 0x243185be, 0x550c7dc3, 0x72be5d74, 0x80deb1fe, 0x9bdc06a7, 0xc19bf174,
	0xe49b69c1, 0xefbe4786, 0x0fc19dc6, 0x240ca1cc, 0x2de92c6f, 0x4a7484aa, 0x5cb0a9dc, 0x76f988da,
	0x983e5152, 0xa831c66d, 0xb00327c8, 0xbf597fc7, 0xc6e00bf3, 0xd5a79147, 0x06ca6351, 0x14292967,
	0x27b70a85, 0x2e1b2138, 0x4d2c6dfc, 0x53380d13, 0x650a7354, 0x766a0abb, 0x81c2c92e, 0x92722c85,
	0xa2bfe8a1, 0xa81a664b, 0xc24b8b70, 0xc76c51a3, 0xd192e819, 0xd6990624, 0xf40e3585, 0x106aa070,
	0x19a4c116, 0x1e376c08, 0x2748774c, 0x34b0bcb5, 0x391c0cb3, 0x4ed8aa4a, 0x5b9cca4f, 0x682e6ff3,
	0x748f82ee, 0x78a5636f, 0x84c87814, 0x8cc70208, 0x90befffa, 0xa4506ceb, 0xbef9a3f7, 0xc67178f2,
};

// Two makers' GPUs, and processors with AVX-512, gain by a form of the round that compilers would rearrange.
// opaque hides a value from them. A build that fails is tried again with PORTABLE.
#if WIDTH == 1 && !defined(PORTABLE) && defined(__AMDGCN__)
#define ON_AMD
#define IN_REGISTER "+v"
#elif WIDTH == 1 && !defined(PORTABLE) && (defined(__NVPTX__) || defined(__NV_CL_C_VERSION))
#define ON_NVIDIA
#define IN_REGISTER "+r"
#elif WIDTH == 32 && !defined(PORTABLE) && defined(__AVX512F__)
#define ON_AVX512
#endif

// The first rounds are left in sight, since much of them is constant.
INLINE word opaque(word x, int round) {
#ifdef IN_REGISTER
	if (round >= 2) {
		__asm("" : IN_REGISTER(x));
	}
#elif defined(ON_AVX512)
	if (round >= 2) { // taking both registers at once keeps their rounds in step
		uint16 low = x.lo, high = x.hi;
		__asm("" : "+v"(low), "+v"(high));
		x.lo = low, x.hi = high;
	}
#endif
	return x;
}

// logic is AVX-512's instruction for any function of three inputs, which is given as a truth table.
#define logic(x, y, z, table) as_uint16(__builtin_ia32_pternlogd512_mask(as_int16(x), as_int16(y), as_int16(z), table, 0xffff))

INLINE word majority(word a, word b, word c, int round) {
#ifdef ON_AMD
	// With no three-input logic, two rounds share one exclusive or.
	return round % 2 == 0 ? choose(opaque(a ^ b, round), c, b) : choose(opaque(c ^ b, round), a, b);
#elif defined(ON_AVX512)
	word most;
	most.lo = logic(a.lo, b.lo, c.lo, 0xe8), most.hi = logic(a.hi, b.hi, c.hi, 0xe8);
	return most;
#else
	return choose(a ^ b, c, b);
#endif
}

INLINE node call(node left, node right, node seed, uint level) {
	word m[16] = {
		left.x, left.y, left.z, left.w, right.x, right.y, right.z, right.w,
		seed.x, seed.y, seed.z, seed.w, (word)(level << 24 | 0x800000u), (word)0, (word)0, (word)(49 * 8),
	};
#ifdef ON_NVIDIA
	if (!__builtin_constant_p(level)) { // or the compiler would count up every sum that the level is part of
		m[12] = opaque(m[12], 12);
	}
#endif
	word a = (word)initial[0], b = (word)initial[1], c = (word)initial[2], d = (word)initial[3];
	word e = (word)initial[4], f = (word)initial[5], g = (word)initial[6], h = (word)initial[7];
#pragma unroll
	for (int round = 0; round < 64; round++) {
		if (round >= 16) {
			word early = m[(round - 15) & 15], late = m[(round - 2) & 15];
			m[round & 15] += (rotate_right(early, 7) ^ rotate_right(early, 18) ^ early >> 3) + m[(round - 7) & 15] +
			                 (rotate_right(late, 17) ^ rotate_right(late, 19) ^ late >> 10);
		}
		word sum = m[round & 15] + round_constants[round] + h, chosen = choose(e, f, g), most = majority(a, b, c, round);
#ifdef ON_NVIDIA
		// One instruction rotates and adds, so each Σ keeps one rotation for last.
		sum = opaque(opaque(sum, round) + rotate_right(e ^ rotate_right(e, 5) ^ rotate_right(e, 19), 6), round);
		word next_e = sum + chosen + d;
		word next_a = opaque(sum + most + chosen, round) + rotate_right(a ^ rotate_right(a, 11) ^ rotate_right(a, 20), 2);
#elif defined(ON_AVX512)
		chosen.lo = logic(e.lo, f.lo, g.lo, 0xca), chosen.hi = logic(e.hi, f.hi, g.hi, 0xca);
		sum = opaque(opaque(sum, round) + chosen, round) + (rotate_right(e, 6) ^ rotate_right(e, 11) ^ rotate_right(e, 25));
		word next_e = opaque(sum + d, round);
		word next_a = opaque(sum + opaque(most + (rotate_right(a, 2) ^ rotate_right(a, 13) ^ rotate_right(a, 22)), round), round);
		if (round % 2 == 1) { // a taken jump leads a processor back to its cache of decoded instructions
			uint16 low = next_a.lo;
			__asm("jmp 1f\n1:" : "+v"(low));
			next_a.lo = low;
		}
#else
		sum += opaque(chosen, round) + (rotate_right(e, 6) ^ rotate_right(e, 11) ^ rotate_right(e, 25));
		word next_e = sum + d;
		word next_a = sum + most + (rotate_right(a, 2) ^ rotate_right(a, 13) ^ rotate_right(a, 22));
#endif
		h = g, g = f, f = e, e = next_e;
		d = c, c = b, b = a, a = next_a;
	}
	node out = {a + initial[0], b + initial[1], c + initial[2], d + initial[3]};
	return out;
}
