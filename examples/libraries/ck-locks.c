/* Three threads count under one of Concurrency Kit's locks. Choose it with -DTICKET, -DMCS, -DCLH,
   -DRWLOCK or -DBRLOCK; the default is the fetch-and-store lock. */
#include <assert.h>
#include <ck_brlock.h>
#include <ck_rwlock.h>
#include <ck_spinlock.h>
#include <pthread.h>

enum { THREADS = 3 };

static volatile int low, high; /* equal whenever the lock is free */

static void write_both(void) {
    low = low + 1;
    high = high + 1;
}

#if defined TICKET
static ck_spinlock_ticket_t lock;
static void work(long me) {
    (void)me;
    ck_spinlock_ticket_lock(&lock);
    write_both();
    ck_spinlock_ticket_unlock(&lock);
}
#elif defined MCS
static ck_spinlock_mcs_t lock;
static void work(long me) {
    ck_spinlock_mcs_context_t node;
    (void)me;
    ck_spinlock_mcs_lock(&lock, &node);
    write_both();
    ck_spinlock_mcs_unlock(&lock, &node);
}
#elif defined CLH
static ck_spinlock_clh_t nodes[THREADS + 1], *lock = &nodes[THREADS];
static void work(long me) {
    ck_spinlock_clh_t *node = &nodes[me];
    ck_spinlock_clh_lock(&lock, node);
    write_both();
    ck_spinlock_clh_unlock(&node);
}
#elif defined RWLOCK
static ck_rwlock_t lock;
static void work(long me) {
    if (me == 0) {
        ck_rwlock_read_lock(&lock);
        assert(low == high);
        ck_rwlock_read_unlock(&lock);
    } else {
        ck_rwlock_write_lock(&lock);
        write_both();
        ck_rwlock_write_unlock(&lock);
    }
}
#elif defined BRLOCK
static ck_brlock_t lock;
static ck_brlock_reader_t reader;
static void work(long me) {
    if (me == 0) {
        ck_brlock_read_register(&lock, &reader);
        ck_brlock_read_lock(&lock, &reader);
        assert(low == high);
        ck_brlock_read_unlock(&reader);
    } else {
        ck_brlock_write_lock(&lock);
        write_both();
        ck_brlock_write_unlock(&lock);
    }
}
#else
static ck_spinlock_fas_t lock;
static void work(long me) {
    (void)me;
    ck_spinlock_fas_lock_eb(&lock);
    write_both();
    ck_spinlock_fas_unlock(&lock);
}
#endif

static void *worker(void *me) {
    work((long)me);
    return NULL;
}

int main(void) {
    pthread_t threads[THREADS];
    for (long i = 0; i < THREADS; i++) pthread_create(&threads[i], NULL, worker, (void *)i);
    for (int i = 0; i < THREADS; i++) pthread_join(threads[i], NULL);
#if defined RWLOCK || defined BRLOCK
    assert(low == THREADS - 1);
#else
    assert(low == THREADS);
#endif
    return 0;
}
