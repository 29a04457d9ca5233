/* Descriptors, signals, fences, futexes, processes and time. Each case is right as it is, and has
 * one fault if it gets a second argument. */
#define _GNU_SOURCE
#include <assert.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/futex.h>
#include <linux/membarrier.h>
#include <poll.h>
#include <pthread.h>
#include <semaphore.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/signalfd.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/time.h>
#include <sys/timerfd.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

enum { PAGE = 4096, DATA = PROT_READ | PROT_WRITE };
static int broken, ends[2];
static volatile int x, y, seen;
static pthread_t first;
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t changed = PTHREAD_COND_INITIALIZER;

static void *call(void *function) {
    ((void (*)(void))function)();
    return 0;
}

static pthread_t start(void (*function)(void)) {
    pthread_t thread;
    pthread_create(&thread, 0, call, (void *)function);
    return thread;
}

static void both(void (*other)(void), void (*own)(void)) {
    pthread_t thread = start(other);
    own();
    pthread_join(thread, 0);
}

static void handle(int number, void (*handler)(int), int flags) {
    sigaction(number, &(struct sigaction){.sa_handler = handler, .sa_flags = flags}, 0);
}

static sigset_t mask(int how, int number) {
    sigset_t set;
    sigemptyset(&set), sigaddset(&set, number), pthread_sigmask(how, &set, 0);
    return set;
}

static void put(int descriptor) { assert(write(descriptor, &(uint64_t){1}, 8) == 8); }
static long get(int descriptor) { return read(descriptor, &(uint64_t){0}, 8); }

/* Each write to an eventfd is a new edge, but a one-shot interest must be armed again. */
static void post_twice(void) { x = 1, put(ends[0]), x = 2, put(ends[0]); }
static void edges(void) {
    int epoll = epoll_create1(0);
    struct epoll_event event = {EPOLLIN | (broken ? EPOLLONESHOT : EPOLLET), {0}};
    epoll_ctl(epoll, EPOLL_CTL_ADD, ends[0] = eventfd(0, 0), &event);
    pthread_t thread = start(post_twice);
    while (x < 2) epoll_wait(epoll, &event, 1, -1);
    pthread_join(thread, 0);
}

/* Closing a descriptor does not wake its reader. Shutting the socket down does. */
static void stop_reader(void) { broken ? close(ends[0]) : shutdown(ends[0], SHUT_RD); }
static void read_to_end(void) { assert(get(ends[0]) <= 0); }
static void closing(void) { socketpair(AF_UNIX, SOCK_STREAM, 0, ends), both(stop_reader, read_to_end); }

/* A full pipe holds its writer until someone reads. */
static char bulk[2 * PAGE];
static void fill(void) { assert(write(ends[1], bulk, sizeof bulk) == sizeof bulk); }
static void empty(void) { assert(broken || read(ends[0], (char[PAGE]){0}, PAGE) == PAGE); }
static void full_pipe(void) { assert(!pipe(ends)), fcntl(ends[0], F_SETPIPE_SZ, PAGE), both(fill, empty); }

static void count_in_file(void) {
    int file = open("/dev/shm/count", O_RDWR | O_CREAT, 0600), count = 0;
    flock(file, broken ? LOCK_SH : LOCK_EX);
    assert(pread(file, &count, 4, 0) >= 0), count++, assert(pwrite(file, &count, 4, 0) == 4), close(file);
}
static void file_lock(void) {
    both(count_in_file, count_in_file);
    assert(*(int *)mmap(0, PAGE, PROT_READ, MAP_SHARED, open("/dev/shm/count", O_RDONLY), 0) == 2);
}

/* A handler can come between two stores that no other thread looks at. */
static void signal_first(void) { pthread_kill(first, SIGUSR1); }
static void compare(int number) { assert(number && x == y); }
static void store_pair(void) {
    if (!broken) mask(SIG_BLOCK, SIGUSR1);
    x = 1, y = 1;
    mask(SIG_UNBLOCK, SIGUSR1);
}
static void between(void) { handle(SIGUSR1, compare, 0), both(signal_first, store_pair); }

/* So it can between two accesses to a local variable. */
static volatile int *local;
static void bump(int number) { *local += number > 0, seen = 1; }
static void on_stack(void) {
    volatile int count = 0;
    local = &count, handle(SIGUSR1, bump, 0);
    pthread_t thread = start(signal_first);
    if (broken) {
        int old = count;
        count = old + 1;
    } else {
        __atomic_fetch_add(&count, 1, __ATOMIC_RELAXED);
    }
    pthread_join(thread, 0);
    while (!seen) {}
    assert(count == 2);
}

static void note(int number) { seen = number; }
static void signal_then_write(void) { signal_first(), put(ends[1]); }
static void read_once(void) { assert(get(ends[0]) == 8); }
static void restart(void) {
    assert(!pipe(ends)), handle(SIGUSR1, note, broken ? 0 : SA_RESTART), both(signal_then_write, read_once);
}

/* A signal to the process goes to any thread that does not block it. */
static void signal_process(void) {
    if (broken) mask(SIG_UNBLOCK, SIGUSR1);
    kill(getpid(), SIGUSR1);
}
static void accepting(void) {
    sigset_t set = mask(SIG_BLOCK, SIGUSR1);
    handle(SIGUSR1, note, 0);
    pthread_t thread = start(signal_process);
    assert(read(signalfd(-1, &set, 0), bulk, sizeof bulk) == sizeof(struct signalfd_siginfo));
    pthread_join(thread, 0);
}

static char *page;
static void mend(int number) { broken ? _exit(number) : (void)mprotect(page, PAGE, DATA); }
static void poke(void) { *(volatile char *)page = 1; }
static void caught(void) {
    page = mmap(0, PAGE, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    handle(SIGSEGV, mend, 0), both(poke, poke);
}

static void unlock(void *mutex) { if (!broken) pthread_mutex_unlock(mutex); }
static void wait_for_ever(void) {
    pthread_mutex_lock(&lock);
    pthread_cleanup_push(unlock, &lock);
    for (;;) pthread_cond_wait(&changed, &lock);
    pthread_cleanup_pop(0);
}
static void cancel(void) {
    pthread_t thread = start(wait_for_ever);
    pthread_cancel(thread), pthread_join(thread, 0), pthread_mutex_lock(&lock);
}

/* Dekker's test, with the fast side fenced from the slow one. */
static void (*fence_other)(void);
static pthread_t fast_thread;
static void fast(void) {
    x = 1, seen = y;
    while (sem_wait((sem_t *)bulk)) {}
}
static void dekker(void (*fence)(void)) {
    sem_init((sem_t *)bulk, 0, 0), fence_other = fence, fast_thread = start(fast);
    y = 1;
    broken ? atomic_thread_fence(memory_order_seq_cst) : fence_other();
    int saw = x;
    sem_post((sem_t *)bulk), pthread_join(fast_thread, 0), assert(saw || seen);
}
static void by_membarrier(void) { assert(!syscall(SYS_membarrier, MEMBARRIER_CMD_PRIVATE_EXPEDITED, 0)); }
static void barrier(void) {
    syscall(SYS_membarrier, MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED, 0), dekker(by_membarrier);
}
static void by_flip(void) { *page = 1, mprotect(page, PAGE, PROT_NONE); }
static void page_flip(void) { page = mmap(0, PAGE, DATA, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0), dekker(by_flip); }
static volatile int answered;
static void answer(int number) { answered = number; }
static void by_signal(void) {
    pthread_kill(fast_thread, SIGUSR1);
    while (!answered) {}
}
static void signal_fence(void) { handle(SIGUSR1, answer, 0), dekker(by_signal); }

static long futex(volatile int *word, int operation, long value, long fourth, volatile int *other, int last) {
    return syscall(SYS_futex, word, operation | FUTEX_PRIVATE_FLAG, value, fourth, other, last);
}
static void sleep_on_x(void) { while (!x) futex(&x, FUTEX_WAIT_BITSET, 0, 0, 0, 1); }
static void move_and_wake(void) {
    x = 1, futex(&x, FUTEX_CMP_REQUEUE, 0, 1, &y, 1), futex(broken ? &x : &y, FUTEX_WAKE, 1, 0, 0, 0);
}
static void requeue(void) { both(sleep_on_x, move_and_wake); }
static void wake_some(void) { x = 1, futex(&x, FUTEX_WAKE_BITSET, 1, 0, 0, broken ? 2 : 3); }
static void bit_set(void) { both(sleep_on_x, wake_some); }
static void set_and_wake(void) {
    futex(&y, FUTEX_WAKE_OP, 1, 1, &x, FUTEX_OP(FUTEX_OP_SET, 1, FUTEX_OP_CMP_EQ, broken));
}
static void wake_op(void) { both(sleep_on_x, set_and_wake); }

static void make_lock(int protocol, int robustness) {
    pthread_mutexattr_t kind;
    pthread_mutexattr_init(&kind), pthread_mutexattr_setprotocol(&kind, protocol);
    pthread_mutexattr_setrobust(&kind, robustness), pthread_mutex_init(&lock, &kind);
}
static void count(void) {
    pthread_mutex_lock(&lock);
    int old = x;
    if (broken) pthread_mutex_unlock(&lock), pthread_mutex_lock(&lock);
    x = old + 1, pthread_mutex_unlock(&lock);
}
static void inherit(void) { make_lock(PTHREAD_PRIO_INHERIT, 0), both(count, count), assert(x == 2); }
static void die_holding(void) { pthread_mutex_lock(&lock); }
static void take_over(void) {
    if (pthread_mutex_lock(&lock) == EOWNERDEAD) pthread_mutex_consistent(&lock);
    pthread_mutex_unlock(&lock);
}
static void robust(void) { make_lock(0, broken ? 0 : PTHREAD_MUTEX_ROBUST), both(die_holding, take_over); }

static void reap(void) {
    int status;
    assert(wait(&status) > 0 && status == 0);
}

/* Two processes have a buffer each, and share only what they have mapped so. */
static void shared(void) {
    volatile int *at = mmap(0, PAGE, DATA, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    int is_child = !fork();
    x = is_child, at[is_child] = 1;
    if (!broken) atomic_thread_fence(memory_order_seq_cst);
    at[2 + is_child] = at[!is_child];
    if (is_child) _exit(0);
    reap(), assert(!x && (at[2] || at[3]));
}

/* The child has whatever the other thread had stored by then. */
static void store_locked(void) { pthread_mutex_lock(&lock), x = 1, y = 1, pthread_mutex_unlock(&lock); }
static void fork_and_compare(void) {
    if (!broken) pthread_mutex_lock(&lock);
    if (!fork()) _exit(x != y);
    if (!broken) pthread_mutex_unlock(&lock);
    reap();
}
static void snapshot(void) { both(store_locked, fork_and_compare); }

static void child_signal(void) {
    sigset_t none;
    sigemptyset(&none), handle(SIGCHLD, note, 0);
    if (!broken) mask(SIG_BLOCK, SIGCHLD);
    if (!fork()) _exit(0);
    while (!seen) sigsuspend(&none);
    reap();
}

/* A reader sees the end of a pipe only once every process has closed its writing end. */
static void last_writer(void) {
    assert(!pipe(ends));
    if (!fork()) put(ends[1]), _exit(0);
    if (!broken) close(ends[1]);
    while (get(ends[0]) > 0) {}
    reap();
}

/* The rest are right only under the ordered clock. If broken, their two times change places. */
static long milliseconds(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * 1000 + now.tv_nsec / 1000000;
}
static int early(void) { return broken ? 50 : 20; }
static int late(void) { return broken ? 20 : 50; }
static void set_early(void) {
    for (int i = 0; i < 2; i++) usleep(500 * early());
    pthread_mutex_lock(&lock), x = 1, pthread_cond_signal(&changed), pthread_mutex_unlock(&lock);
}
static void sleep_late(void) { usleep(1000 * late()), assert(x); }
static void sleeps(void) { both(set_early, sleep_late); }
static void wait_late(void) {
    long end = milliseconds() + late();
    struct timespec deadline = {end / 1000, end % 1000 * 1000000};
    pthread_mutex_lock(&lock);
    while (!x) assert(!pthread_cond_clockwait(&changed, &lock, CLOCK_MONOTONIC, &deadline));
    pthread_mutex_unlock(&lock);
}
static void timeout(void) { both(set_early, wait_late); }
static void poll_late(void) {
    for (long end = milliseconds() + late(); !x;) assert(milliseconds() < end);
}
static void polling(void) { both(set_early, poll_late); }
static void time_late(void) {
    int timer = timerfd_create(CLOCK_MONOTONIC, 0);
    timerfd_settime(timer, 0, &(struct itimerspec){.it_value.tv_nsec = 1000000 * late()}, 0);
    assert(poll(&(struct pollfd){timer, POLLIN, 0}, 1, 1000) == 1 && x);
}
static void timer(void) { both(set_early, time_late); }
static void spin_to_alarm(void) {
    mask(SIG_UNBLOCK, SIGALRM);
    setitimer(ITIMER_REAL, &(struct itimerval){.it_value.tv_usec = 1000 * late()}, 0);
    while (!seen) {}
    assert(x);
}
static void alarms(void) { handle(SIGALRM, note, 0), mask(SIG_BLOCK, SIGALRM), both(set_early, spin_to_alarm); }

static void nap_until_set(void) { while (!x) usleep(1000); }
static void set_unless_broken(void) { x = !broken; }
static void napping(void) { both(nap_until_set, set_unless_broken); }

static void network(void) { socket(AF_INET, SOCK_STREAM, 0); }
static void other_program(void) { execl("/bin/true", "true", (char *)0); }
static void crowd(void) {
    for (int i = 0; i < 256; i++) pthread_join(start(set_unless_broken), 0);
}

int main(int argc, char **argv) {
#define CASE(name) {#name, name}
    static const struct { const char *name; void (*run)(void); } cases[] = {
        CASE(edges), CASE(closing), CASE(full_pipe), CASE(file_lock), CASE(between), CASE(on_stack),
        CASE(restart), CASE(accepting), CASE(caught), CASE(cancel), CASE(barrier), CASE(page_flip),
        CASE(signal_fence), CASE(requeue), CASE(bit_set), CASE(wake_op), CASE(inherit), CASE(robust),
        CASE(shared), CASE(snapshot), CASE(child_signal), CASE(last_writer), CASE(sleeps), CASE(timeout),
        CASE(polling), CASE(timer), CASE(alarms), CASE(napping), CASE(network), CASE(other_program), CASE(crowd),
    };
    broken = argc > 2, first = pthread_self();
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++)
        if (!strcmp(argv[1], cases[i].name)) return cases[i].run(), 0;
    return 2;
}
