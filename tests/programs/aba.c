/* A compare-and-swap on a pointer succeeds although the block was freed and allocated anew. */
#include <assert.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>

static _Atomic(void *) current;
static atomic_int generation;

static void *replace(void *arg) {
    free(atomic_exchange(&current, NULL));
    generation++;
    current = malloc(8);
    return arg;
}

int main(void) {
    pthread_t thread;
    void *seen = current = malloc(8);
    pthread_create(&thread, NULL, replace, NULL);
    int replaced = generation;
    assert(!(replaced && atomic_compare_exchange_strong(&current, &seen, NULL)));
    pthread_join(thread, NULL);
    return 0;
}
