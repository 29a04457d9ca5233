/* Programs that need a reduction to end, or that a careless one would call right.
 *
 *   reach CASE [broken] */
#include <assert.h>
#include <pthread.h>
#include <semaphore.h>
#include <stdatomic.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

enum { MOST_THREADS = 10 };
static int broken;
static pthread_t threads[MOST_THREADS];
static void *results[MOST_THREADS];

static void start(long count, void *(*function)(void *)) {
    for (long i = 0; i < count; i++) pthread_create(&threads[i], 0, function, (void *)i);
}

static void join(long from, long to) {
    for (long i = from; i < to; i++) pthread_join(threads[i], &results[i]);
}

static atomic_int next, serving;
static int total;

static void *take_turn(void *unused) {
    long ticket = atomic_fetch_add(&next, 1);
    while (serving != ticket) {}
    total++;
    atomic_store_explicit(&serving, ticket + 1, memory_order_release);
    return broken ? (void *)ticket : unused;
}

/* Any twin may have any ticket. */
static void tickets(void) {
    long count = broken ? 4 : MOST_THREADS;
    start(count, take_turn), join(0, count);
    assert(total == count && !(broken && results[0] == (void *)3 && results[2] == 0));
}

/* The one that is joined first may be the last to go, or the first. */
static void first_join(void) {
    start(4, take_turn), join(3, 4);
    assert(serving >= (broken ? 2 : 1));
    join(0, 3);
}

/* Only one twin stays for ever, and only with the last ticket. */
static void *stay_if_last(void *index) {
    if (atomic_fetch_add(&next, 1) == 3 && !index) while (broken && !serving) {}
    return 0;
}

static void odd_twin(void) { start(4, stay_if_last), join(0, 4); }

static volatile int phase, first_sign, second_sign;

/* It counts its rounds, and goes round in one way and later in another. */
static void *wait_or_advance(void *index) {
    if (index) return first_sign = 1, phase = 1, second_sign = 1, phase = 2, index;
    unsigned rounds = 0;
    for (int now; (now = phase) != 2; rounds++) {
        if (now) (void)second_sign;
        else (void)first_sign;
        __asm__ volatile("pause" : "+r"(rounds));
    }
    assert(!broken || !second_sign);
    return 0;
}

static void two_ways(void) { start(2, wait_or_advance), join(0, 2); }

static volatile int lamps[2];

/* Their steps commute, and each goes round a cycle of states. */
static void *blink(void *index) {
    do __sync_fetch_and_xor(&lamps[(long)index], 1);
    while (broken);
    return index;
}

static void blinkers(void) { start(2, blink), (void)lamps[0], (void)lamps[1], join(0, 2); }

static _Alignas(64) sem_t never, soon, done;
static long early;

static int times_out(sem_t *semaphore) { return sem_timedwait(semaphore, &(struct timespec){.tv_sec = 1L << 32}); }

/* One timeout, if it comes first, spares the other thread its own. */
static void *time_out(void *index) {
    if ((long)index == early) return times_out(&never), sem_post(&soon), sem_post(&done), index;
    int was_late = times_out(&soon);
    sem_wait(&done);
    assert(!broken || !was_late);
    return index;
}

static void timeouts(void) { start(2, time_out), join(0, 2); }

static volatile int flag;

static long microseconds(void) {
    struct timespec time;
    return clock_gettime(CLOCK_MONOTONIC, &time), time.tv_sec * 1000000 + time.tv_nsec / 1000;
}

/* A counted wait inside a loop that sleeps, and a look at the clock after any number of sleeps. */
static void *spin_then_nap(void *index) {
    long before = microseconds(), has_slept = 0;
    if (index) return flag = !broken, index;
    while (!flag) {
        for (volatile int round = 0; round < 200 && !flag; round++) __builtin_ia32_pause();
        usleep(5000), has_slept = 1;
    }
    assert(microseconds() - before >= 5000 * has_slept);
    return index;
}

static void naps(void) { start(2, spin_then_nap), join(0, 2); }

static void *nap_too_long(void *index) {
    if (index) return flag = 1, index;
    long before = microseconds();
    for (;; sleep(1))
        for (volatile int round = 0; round < 100000; round++, __builtin_ia32_pause())
            if (flag) goto raised;
raised:
    assert(!broken || microseconds() - before < 5000000);
    return index;
}

static void many_naps(void) { start(2, nap_too_long), join(0, 2); }

static volatile int once, asked;

/* The flag keeps its last value in all but one execution. */
static void *initialise(void *index) {
    if (index) {
        for (int i = 0; i < 4; i++) asked = asked + 1, __sync_synchronize();
        if (once == 2) assert(once == 2);
        return index;
    }
    once = 1, once = 2;
    int first = asked, second = asked, third = asked;
    if (broken && first == 1 && second == 2 && third == 4) once = 0;
    return index;
}

static void unsettled(void) { start(2, initialise), join(0, 2); }

static volatile int counts[3];

#define COUNTER(name, at) static void *name(void *index) { return counts[at] += 1 + at, index; }
COUNTER(count_first, 0) COUNTER(count_second, 1) COUNTER(count_third, 2)

/* It takes the search a few passes to find that this can be true. */
static int loses_three_updates(void) {
    void *(*counters[])(void *) = {count_first, count_second, count_third};
    for (int at = 0; at < 3; at++)
        if (start(2, counters[at]), join(0, 2), counts[at] > 1 + at) return 0;
    return 1;
}

static void *set_or_peek(void *index) { return index ? once = 1 : once, index; }

static void *blip_or_look(void *index) {
    if (index) once = 1 + broken, once = 1;
    else assert(once == 1);
    return index;
}

static void blip(void) {
    start(2, set_or_peek), join(0, 2);
    if (loses_three_updates()) start(2, blip_or_look), join(0, 2);
}

static volatile int *volatile node;

/* The compiler is to give both calls the same frame. */
__attribute__((noipa)) static void lend(int waits) {
    volatile int own = 0;
    (void)__sync_lock_test_and_set(&node, &own);
    while (waits && !own) {}
}

/* The same words are lent again at once, so a late borrower would only seem to be in time. */
static void *lend_or_borrow(void *index) {
    volatile int *seen;
    if (index) {
        while (!(seen = node)) {}
        return *seen = 1, index;
    }
    if (broken) lend(0);
    lend(1);
    return index;
}

static void loans(void) { start(2, lend_or_borrow), join(0, 2); }

static atomic_int has_stored;

static void *store_to_node(void *index) {
    volatile int *seen;
    while (!(seen = node)) {}
    *seen = 1, has_stored = 1;
    return index;
}

__attribute__((noipa)) static void *bump(void *index) { return __sync_fetch_and_add(&asked, 1), index; }

__attribute__((noipa)) static void lend_first_time(int turn, int waits) {
    volatile long own;
    if (turn == 0) (void)__sync_lock_test_and_set(&node, (volatile int *)&own), flag = own;
    else bump(0);
    while (waits && !has_stored) {}
}

/* The late borrower's only access is a store, which waits in its buffer. */
static void late_store(void) {
    start(2, bump), join(0, 2);
    int is_careless = loses_three_updates() && broken;
    for (int more = 0; more < (counts[0] == 2) + (counts[1] != 2); more++) start(2, bump), join(0, 2);
    start(1, store_to_node);
    for (volatile int turn = 0; turn < 2; turn++) lend_first_time(turn, turn || !is_careless);
    join(0, 1);
}

int main(int argc, char **argv) {
#define CASE(name) if (strcmp(argv[1], name) == 0)
    broken = argc > 2;
    CASE("tickets") tickets();
    CASE("first-join") first_join();
    CASE("odd-twin") odd_twin();
    CASE("two-ways") two_ways();
    CASE("blinkers") blinkers();
    CASE("naps") naps();
    CASE("many-naps") many_naps();
    CASE("blip") blip();
    CASE("late-store") late_store();
    CASE("unsettled") unsettled();
    CASE("loans") loans();
    CASE("timeouts") timeouts();
    CASE("other-timeouts") early = 1, timeouts();
    return 0;
}
