/* A page is so busy that steps own it, and its last use is a store and then a load. That load can see
   either of two values, of which BAD is one. */
#include <assert.h>
#include <pthread.h>
#include <sys/mman.h>

#ifndef BAD
#define BAD 1
#define ROUNDS 5000
#endif

static volatile long *page;
static volatile int flag;

static void *set(void *unused) {
    flag = 1;
    return unused;
}

static void *fill(void *unused) {
    for (int i = 0; i < ROUNDS; i++) page[1 + i % 256] = i;
    page[0] = flag + 1;
    return unused;
}

int main(void) {
    page = mmap(0, 4096, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    pthread_t setter, filler;
    pthread_create(&setter, 0, set, 0);
    pthread_create(&filler, 0, fill, 0);
    pthread_join(setter, 0);
    pthread_join(filler, 0);
    volatile long *same = page;
    same[300] = 7;
    assert(same[0] != BAD);
}
