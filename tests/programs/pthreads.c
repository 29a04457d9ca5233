/* Each pthread primitive, used rightly unless a second argument asks for its typical mistake. */
#define _GNU_SOURCE
#include <assert.h>
#include <errno.h>
#include <pthread.h>
#include <sched.h>
#include <semaphore.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

static int broken;
static volatile int count, ready;
static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER, other = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t changed = PTHREAD_COND_INITIALIZER;
static pthread_rwlock_t rwlock = PTHREAD_RWLOCK_INITIALIZER;
static pthread_once_t once = PTHREAD_ONCE_INIT;
static pthread_barrier_t barrier;
static pthread_key_t key;
static sem_t semaphore;

/* Runs the function in two threads, with the arguments 0 and 1. */
static void pair(void *(*function)(void *)) {
    pthread_t threads[2];
    for (long i = 0; i < 2; i++) pthread_create(&threads[i], NULL, function, (void *)i);
    for (int i = 0; i < 2; i++) pthread_join(threads[i], NULL);
}

static void add(void) { count = count + 1; }

static void *with_mutex(void *me) {
    pthread_mutex_lock(broken && me ? &other : &mutex);
    add();
    printf("thread %ld counted\n", (long)me);
    pthread_mutex_unlock(broken && me ? &other : &mutex);
    return NULL;
}

static void *with_two_mutexes(void *me) {
    pthread_mutex_lock(broken && me ? &other : &mutex);
    pthread_mutex_lock(broken && me ? &mutex : &other);
    add();
    pthread_mutex_unlock(&other);
    pthread_mutex_unlock(&mutex);
    return NULL;
}

static void *with_condition(void *me) {
    pthread_mutex_lock(&mutex);
    if (me) {
        ready = 1;
        pthread_cond_broadcast(&changed);
    } else if (broken) {
        pthread_cond_wait(&changed, &mutex);
    } else {
        while (!ready) pthread_cond_wait(&changed, &mutex);
    }
    add();
    pthread_mutex_unlock(&mutex);
    return NULL;
}

static void *with_timeout(void *me) {
    pthread_mutex_lock(&mutex);
    if (me) {
        ready = 1;
        pthread_cond_signal(&changed);
    }
    while (!ready) {
        struct timespec deadline;
        clock_gettime(CLOCK_REALTIME, &deadline);
        deadline.tv_sec++;
        if (pthread_cond_timedwait(&changed, &mutex, &deadline) == ETIMEDOUT) assert(!broken);
    }
    add();
    pthread_mutex_unlock(&mutex);
    return NULL;
}

static void *with_rwlock(void *me) {
    (broken ? pthread_rwlock_rdlock : pthread_rwlock_wrlock)(&rwlock);
    add();
    pthread_rwlock_unlock(&rwlock);
    pthread_rwlock_rdlock(&rwlock);
    assert(count > 0);
    pthread_rwlock_unlock(&rwlock);
    return me;
}

static void *with_semaphore(void *me) {
    sem_wait(&semaphore);
    add();
    sem_post(&semaphore);
    return me;
}

static void *with_barrier(void *me) {
    if (me) add();
    if (!broken) pthread_barrier_wait(&barrier);
    if (!me) add();
    return NULL;
}

static void *with_once(void *me) {
    pthread_once(&once, add);
    if (me || broken) add();
    return NULL;
}

static void *with_sleep(void *me) {
    if (!me) usleep(1000);
    while (!me && !broken && !ready) sched_yield();
    add();
    ready = 1;
    return NULL;
}

static void destroy(void *value) { with_mutex((void *)((long)value - 1)); }

/* The destructor runs inside the C library's code for ending a thread. */
static void *with_key(void *me) {
    pthread_setspecific(key, (void *)((long)me + 1));
    return NULL;
}

static void *with_exit(void *me) {
    with_mutex(me);
    pthread_exit(NULL);
}

/* Gives up spinning after many rounds, and only then makes its mistake. */
static void *with_patience(void *me) {
    for (int round = 0; !me && !ready; round++) {
        if (round == 5000 && broken) break;
        __builtin_ia32_pause();
    }
    add();
    ready = 1;
    return NULL;
}

/* Only one count is wrong, and it is neither the first nor the last. */
static void *with_count(void *me) {
    int rounds = 0;
    for (; !me && !ready && rounds < 50; rounds++) __builtin_ia32_pause();
    ready = 1;
    assert(rounds != 17);
    return with_semaphore(me);
}

/* An access is atomic within an aligned 8 bytes, aligned itself or not, but not across cache lines. */
static void *with_tearing(void *me) {
    static _Alignas(64) char lines[128];
    typedef volatile int __attribute__((aligned(1), may_alias)) unaligned;
    unaligned *value = (unaligned *)(lines + (broken ? 62 : 26));
    if (me) *value = -1;
    int seen = *value;
    assert(seen == 0 || seen == -1);
    return with_semaphore(me);
}

static const struct {
    const char *name;
    void *(*function)(void *);
} cases[] = {
    {"mutex", with_mutex},     {"two-mutexes", with_two_mutexes}, {"condition", with_condition},
    {"timeout", with_timeout}, {"rwlock", with_rwlock},           {"semaphore", with_semaphore},
    {"barrier", with_barrier}, {"once", with_once},               {"sleep", with_sleep},
    {"key", with_key},         {"exit", with_exit},               {"patience", with_patience},
    {"count", with_count},     {"tearing", with_tearing},
};

int main(int argc, char **argv) {
    broken = argc > 2;
    sem_init(&semaphore, 0, broken && strcmp(argv[1], "semaphore") == 0 ? 2 : 1);
    pthread_barrier_init(&barrier, NULL, 2);
    pthread_key_create(&key, destroy);
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++)
        if (strcmp(argv[1], cases[i].name) == 0) pair(cases[i].function);
    assert(count == 2);
    return 0;
}
