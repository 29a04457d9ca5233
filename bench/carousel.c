/* Three threads turn a counter each, modulo N, by what they read of their neighbour's, until main stops
   them. Nearly all states lie on one cycle. */
#include <assert.h>
#include <pthread.h>
#include <stdatomic.h>

#ifndef N
#define N 8
#endif
#define THREADS 3

static atomic_int counter[THREADS], stop;

static void *turn(void *argument) {
    long me = (long)argument;
    while (!stop) {
        int step = 1 + counter[(me + 1) % THREADS] % 2;
        counter[me] = (counter[me] + step) % N;
    }
    return 0;
}

int main(void) {
    pthread_t threads[THREADS];
    for (long i = 0; i < THREADS; i++) pthread_create(&threads[i], 0, turn, (void *)i);
    stop = 1;
    for (int i = 0; i < THREADS; i++) pthread_join(threads[i], 0);
    for (int i = 0; i < THREADS; i++) assert(counter[i] < N);
}
