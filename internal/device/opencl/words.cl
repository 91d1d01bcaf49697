// The program is words.cl, then the hash function's file, then tree.cl. It is built with WIDTH defined:
// a work item runs that many lanes, and a word holds one 32-bit word of each.

#if WIDTH == 1
typedef uint word;
#define load_lanes(lanes) ((lanes)[0])
#define store_lanes(w, lanes) ((lanes)[0] = (w))
#else
#define PASTE(name, n) name##n
#define OF_WIDTH(name, n) PASTE(name, n)
typedef OF_WIDTH(uint, WIDTH) word;
#define load_lanes(lanes) OF_WIDTH(vload, WIDTH)(0, lanes)
#define store_lanes(w, lanes) OF_WIDTH(vstore, WIDTH)(w, 0, lanes)
#endif

#define INLINE static inline __attribute__((always_inline))

// A node's words are as the hash function computes with them.
typedef struct {
	word x, y, z, w;
} node;

#define rotate_right(x, n) rotate(x, (word)(32 - (n)))

// Oclgrind gets vectors wrong if this is written with shifts.
INLINE word swap_bytes(word x) { return (rotate_right(x, 8) & 0xff00ff00u) | (rotate_right(x, 24) & 0x00ff00ffu); }
