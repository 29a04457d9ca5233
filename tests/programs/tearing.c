/* Accesses that some processor makes in parts. One thread writes ones, and the other must not see a
   later byte set before an earlier one, or else must see all or none. */
#include <assert.h>
#include <pthread.h>
#include <string.h>

static _Alignas(64) volatile char line[192];
static _Alignas(32) char ones[32], seen[64];
static const char *name;

#define CASE(wanted) if (strcmp(name, wanted) == 0)
#define MOVE(instruction, through, from, to) \
    __asm__ volatile(instruction " (%0), %%" through "; " instruction " %%" through ", (%1)" \
                     : : "r"(from), "r"(to) : "rax", "xmm0", "memory")

static void repeat_move(volatile char *from, volatile char *to, long words) {
    __asm__ volatile("rep movsq" : "+S"(from), "+D"(to), "+c"(words) : : "memory");
}

static void *write_ones(void *unused) {
    CASE("word") MOVE("movq", "rax", ones, line + 8);
    CASE("misaligned") MOVE("movq", "rax", ones, line + 28);
    CASE("aligned-move") MOVE("movdqa", "xmm0", ones, line);
    CASE("unaligned-move") MOVE("movdqu", "xmm0", ones, line);
    CASE("wide-store") MOVE("vmovdqa", "ymm0", ones, line);
    CASE("string-store") repeat_move(ones, line, 4);
    CASE("string-then-flag") repeat_move(ones, line + 8, 3), line[0] = 1;
    CASE("string-load") line[24] = 1, line[0] = 1;
    CASE("wide-load") line[24] = 1, line[0] = 1;
    CASE("two-lines") line[64] = 1, line[63] = 1;
    return unused;
}

int main(int argc, char **argv) {
    pthread_t writer;
    name = argv[argc - 1];
    memset(ones, 1, sizeof ones);
    pthread_create(&writer, 0, write_ones, 0);
    CASE("word") { MOVE("movq", "rax", line + 8, seen); assert(seen[0] == seen[7]); }
    CASE("misaligned") { MOVE("movq", "rax", line + 28, seen); assert(seen[0] == seen[7]); }
    CASE("aligned-move") { MOVE("movdqa", "xmm0", line, seen); assert(seen[0] == seen[15]); }
    CASE("unaligned-move") { MOVE("movdqu", "xmm0", line, seen); assert(seen[0] == seen[15]); }
    CASE("wide-store") assert(!line[31] || line[0]);
    CASE("string-store") assert(!line[31] || line[0]);
    CASE("string-then-flag") assert(!line[0] || (line[8] && line[31]));
    CASE("string-load") { repeat_move(line, seen, 4); assert(!seen[0] || seen[24]); }
    CASE("wide-load") { MOVE("vmovdqa", "ymm0", line, seen); assert(!seen[0] || seen[24]); }
    CASE("two-lines") { MOVE("movq", "rax", line + 60, seen); assert(!seen[3] || seen[4]); }
    pthread_join(writer, 0);
}
