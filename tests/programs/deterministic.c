/* Programs with one outcome, of any size: `deterministic CASE N`. */
#include <assert.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>

enum { MOST_THREADS = 255 };

static long size;
static volatile long own[MOST_THREADS];
static atomic_long turn;
static long total;

static void *touch(void *me) {
    own[(long)me] = 1;
    return NULL;
}

static void *count(void *me) {
    for (long round = 0; round < size; round++) own[(long)me]++;
    assert(own[(long)me] == size);
    return NULL;
}

static void *allocate(void *me) {
    for (long round = 0; round < size; round++) {
        volatile long *block = malloc(sizeof *block);
        *block = round;
        free((void *)block);
    }
    return me;
}

static void *alternate(void *me) {
    for (long round = 0; round < size; round++) {
        while (turn != (long)me) {}
        total++;
        turn = 1 - (long)me;
    }
    return NULL;
}

static void *relay(void *me) {
    while (turn != (long)me) {}
    assert(total++ == (long)me);
    turn++;
    return NULL;
}

static void run(long threads, void *(*function)(void *)) {
    pthread_t started[MOST_THREADS];
    assert(threads <= MOST_THREADS);
    for (long i = 0; i < threads; i++) pthread_create(&started[i], NULL, function, (void *)i);
    for (long i = 0; i < threads; i++) pthread_join(started[i], NULL);
}

int main(int argc, char **argv) {
    assert(argc == 3);
    size = atol(argv[2]);
    if (!strcmp(argv[1], "threads")) run(size, touch);
    else if (!strcmp(argv[1], "relay")) run(size, relay);
    else if (!strcmp(argv[1], "count")) run(2, count);
    else if (!strcmp(argv[1], "allocate")) run(2, allocate);
    else if (!strcmp(argv[1], "alternate")) run(2, alternate);
    else abort();
}
