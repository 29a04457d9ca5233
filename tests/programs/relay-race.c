/* Each thread sets its cell to one more than its left neighbour's, which it may or may not see. */
#include <assert.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>

enum { THREADS = 14 };

static atomic_int cells[THREADS + 1];

static void *pass_on(void *argument) {
    atomic_int *cell = argument;
    atomic_store_explicit(cell, cell[-1] + 1, memory_order_release);
    return NULL;
}

int main(int argc, char **argv) {
    pthread_t threads[THREADS];
    for (int i = 0; i < THREADS; i++) pthread_create(&threads[i], NULL, pass_on, &cells[i + 1]);
    for (int i = 0; i < THREADS; i++) pthread_join(threads[i], NULL);
    /* With an argument, every cell is still to be read at the end. */
    for (int i = argc > 1 ? atoi(argv[1]) : THREADS; i <= THREADS; i++) assert(cells[i] <= i);
}
