/* THREADS threads each append N entries to a persistent log of their own, and recovery reads them all. */
#include <assert.h>
#include <immintrin.h>
#include <pthread.h>

#ifndef THREADS
#define THREADS 3
#endif
#ifndef N
#define N 4
#endif

static struct log {
    _Alignas(64) volatile long count;
    struct { _Alignas(64) volatile long value; } entries[N];
} logs[THREADS];

static void *append(void *argument) {
    struct log *log = argument;
    for (long i = 0; i < N; i++) {
        log->entries[i].value = i + 1;
        _mm_clflush((void *)&log->entries[i]);
        log->count = i + 1;
    }
    return argument;
}

void recover(void) {
    for (struct log *log = logs; log < logs + THREADS; log++)
        for (long i = 0; i < log->count; i++) assert(log->entries[i].value == i + 1);
}

int main(void) {
    pthread_t threads[THREADS];
    for (int i = 0; i < THREADS; i++) pthread_create(&threads[i], 0, append, &logs[i]);
    for (int i = 0; i < THREADS; i++) pthread_join(threads[i], 0);
}
