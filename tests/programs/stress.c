/* Loops too long, and threads too many, for a full search. Each case is right as it is, and wrong
   with a second argument. */
#include <assert.h>
#include <pthread.h>
#include <stdatomic.h>
#include <string.h>

enum { CROWD = 100, OPERATIONS = 100000 };

static int broken;
static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER, other = PTHREAD_MUTEX_INITIALIZER;
static atomic_long total, flags[2], turn;
static volatile long inside;

static void run(long count, void *(*function)(void *)) {
    pthread_t threads[CROWD];
    for (long i = 0; i < count; i++) pthread_create(&threads[i], 0, function, (void *)i);
    for (long i = 0; i < count; i++) pthread_join(threads[i], 0);
}

static void *add_under_lock(void *index) {
    if (!broken || index) pthread_mutex_lock(&mutex);
    inside++;
    if (!broken || index) pthread_mutex_unlock(&mutex);
    return 0;
}

static void *add_many(void *unused) {
    for (long i = 0; i < OPERATIONS; i++) {
        if (broken && i > OPERATIONS / 2) atomic_store(&total, atomic_load(&total) + 1);
        else atomic_fetch_add(&total, 1);
    }
    return unused;
}

/* Peterson's lock, which loses its fence. */
static void *take_turns(void *index) {
    long self = (long)index;
    for (int i = 0; i < 300; i++) {
        atomic_store_explicit(&flags[self], 1, memory_order_release);
        atomic_store_explicit(&turn, !self, memory_order_release);
        if (!broken) atomic_thread_fence(memory_order_seq_cst);
        while (flags[!self] && turn != self) __builtin_ia32_pause();
        inside++;
        atomic_store_explicit(&flags[self], 0, memory_order_release);
    }
    return 0;
}

static void *lock_both(void *index) {
    for (int i = 0; i < 200; i++) {
        int is_reversed = broken && index && i == 150;
        pthread_mutex_lock(is_reversed ? &other : &mutex);
        pthread_mutex_lock(is_reversed ? &mutex : &other);
        pthread_mutex_unlock(&mutex);
        pthread_mutex_unlock(&other);
    }
    return 0;
}

static void *pass_baton(void *index) {
    for (long i = (long)index; i < 300; i += 3) {
        while (turn != i) {}
        if (!broken || i != 200) turn = i + 1;
    }
    return 0;
}

static void *count_for_ever(void *unused) {
    while (broken || total < 10) total++;
    return unused;
}

int main(int argc, char **argv) {
#define CASE(name) if (strcmp(argv[1], name) == 0)
    broken = argc > 2;
    CASE("crowd") run(CROWD, add_under_lock), assert(inside == CROWD);
    CASE("long") run(2, add_many), assert(total == 2 * OPERATIONS);
    CASE("fence") run(2, take_turns), assert(inside == 600);
    CASE("deadlock") run(2, lock_both);
    CASE("spin") run(3, pass_baton);
    CASE("endless") run(2, count_for_ever);
    return 0;
}
