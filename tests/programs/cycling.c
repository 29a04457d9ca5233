/* Three threads stir their counters until a fourth says stop: nearly all states are on one cycle. */
#include <pthread.h>
#include <stdatomic.h>

enum { WORKERS = 3, VALUES = 6 };

static atomic_int counters[WORKERS], stopped;

static void *stir(void *argument) {
    long me = (long)argument;
    while (!stopped) counters[me] = (counters[me] + counters[(me + 1) % WORKERS] + 1) % VALUES;
    return NULL;
}

static void *stop(void *unused) {
    stopped = 1;
    return unused;
}

int main(void) {
    pthread_t threads[WORKERS + 1];
    for (long i = 0; i <= WORKERS; i++)
        pthread_create(&threads[i], NULL, i < WORKERS ? stir : stop, (void *)i);
    for (int i = 0; i <= WORKERS; i++) pthread_join(threads[i], NULL);
}
