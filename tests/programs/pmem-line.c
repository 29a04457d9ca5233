/* A value and the flag that vouches for it share a cache line, and nothing is flushed. */
#include <assert.h>

static _Alignas(64) volatile struct {
    long value, valid;
} entry;

void recover(void) { assert(!entry.valid || entry.value == 7); }

int main(void) {
    entry.value = 7;
    entry.valid = 1;
    return 0;
}
