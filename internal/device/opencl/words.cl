// The program is words.cl, then the hash function's file, then tree.cl. It is built with WIDTH defined:
// a work item runs that many lanes, and a word holds one 32-bit word of each.

#define INLINE static inline __attribute__((always_inline))

#if WIDTH == 1
typedef uint word;
#define load_lanes(lanes) ((lanes)[0])
#define store_lanes(w, lanes) ((lanes)[0] = (w))
#elif WIDTH <= 16
#define PASTE(name, n) name##n
#define OF_WIDTH(name, n) PASTE(name, n)
typedef OF_WIDTH(uint, WIDTH) word;
#define load_lanes(lanes) OF_WIDTH(vload, WIDTH)(0, lanes)
#define store_lanes(w, lanes) OF_WIDTH(vstore, WIDTH)(w, 0, lanes)
#else
// Two AVX-512 registers to a word hide each other's latency. OpenCL has no vector that wide, but Clang has.
// Under another compiler the build fails, and the tuner keeps a narrower one.
typedef uint word __attribute__((ext_vector_type(WIDTH)));
typedef word unaligned_word __attribute__((aligned(4)));
#define load_lanes(lanes) (*(const unaligned_word *)(lanes))
#define store_lanes(w, lanes) (*(unaligned_word *)(lanes) = (w))
#endif

#if WIDTH <= 16
#define rotate_right(x, n) rotate(x, (word)(32 - (n)))
#define choose(x, y, z) bitselect(z, y, x)
#define lesser(x, y) min(x, y)
#else
INLINE word rotate_right(word x, uint n) { return x >> n | x << (32 - n); }
INLINE word choose(word x, word y, word z) { return (x & y) | (~x & z); }
INLINE word lesser(word x, word y) { return x < y ? x : y; }
#endif

// A node's words are as the hash function computes with them.
typedef struct {
	word x, y, z, w;
} node;

// Oclgrind gets vectors wrong if this is written with shifts.
INLINE word swap_bytes(word x) { return (rotate_right(x, 8) & 0xff00ff00u) | (rotate_right(x, 24) & 0x00ff00ffu); }
