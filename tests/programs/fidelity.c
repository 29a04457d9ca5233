/* What a careless emulator would get wrong about the runtime, the heap, stacks and waits. Each case
   is right as it is, and wrong with a second argument. */
#define _GNU_SOURCE
#include <assert.h>
#include <emmintrin.h>
#include <pthread.h>
#include <sched.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <ucontext.h>
#include <unistd.h>
#include <wchar.h>

static int broken;
static volatile int count, go;
static char *volatile block;
static volatile size_t forty = 40;
static FILE *stream;

static void both(void *(*function)(void *)) {
    pthread_t thread;
    pthread_create(&thread, 0, function, (void *)1);
    function(0);
    pthread_join(thread, 0);
}

static void two(void *(*function)(void *)) {
    pthread_t threads[2];
    for (long i = 0; i < 2; i++) pthread_create(&threads[i], 0, function, (void *)i);
    for (long i = 0; i < 2; i++) pthread_join(threads[i], 0);
}

static void add(void) {
    if (broken) count++;
    else __atomic_fetch_add(&count, 1, __ATOMIC_SEQ_CST);
}

/* Code of the program's that the runtime reaches, or that has the runtime's name. */
static void clean_up(void *unused) { (void)unused, add(); }

static void *leave_early(void *unused) {
    pthread_cleanup_push(clean_up, 0);
    pthread_exit(unused);
    pthread_cleanup_pop(0);
}

static ssize_t swallow(void *cookie, const char *text, size_t size) {
    (void)cookie, (void)text, add();
    return size;
}

static void *print_to_cookie(void *unused) {
    FILE *own = fopencookie(0, "w", (cookie_io_functions_t){.write = swallow});
    fputs("text", own);
    fflush(own);
    return unused;
}

__attribute__((noinline)) int thrd_detach(unsigned long unused) { return add(), unused; }

static void *call_namesake(void *unused) { return (void *)(long)thrd_detach((long)unused); }

static void *print_pair(void *second) {
    if (!broken) flockfile(stream);
    fputs(second ? "bb" : "aa", stream);
    fputs(second ? "BB" : "AA", stream);
    if (!broken) funlockfile(stream);
    return 0;
}

static void pairs(void) {
    char *text;
    size_t size;
    stream = open_memstream(&text, &size);
    two(print_pair);
    fclose(stream);
    assert(text[2] == text[0] - ('a' - 'A'));
}

/* Every string function, at every length and offset near the ends of a block. */
static void scan_strings(void) {
    for (size_t length = 0; length < 300; length += length < 70 ? 1 : 23) {
        char *volatile text = malloc(length + 1), *volatile copy = malloc(length + 1);
        memset(text, 'a', length);
        text[length] = 0;
        for (size_t skip = 0; skip <= length; skip += 1 + length / 2) {
            char *volatile rest = text + skip;
            assert(strlen(rest) == length - skip && strnlen(rest, 1000) == length - skip);
            assert(!strchr(rest, 'b') && !strrchr(rest, 'b') && !strstr(rest, "ab"));
            assert(!memchr(rest, 'b', length - skip) && !memrchr(rest, 'b', length - skip));
            assert(strspn(rest, "0123456789abcdefghij") == strcspn(rest, "xyz"));
            assert(!strcmp(strcpy(copy, rest), rest) && !strncasecmp(copy, rest, 1000));
            assert(!memcmp(copy, rest, length - skip));
        }
        wchar_t *volatile wide = calloc(length + 1, sizeof *wide);
        assert(wcslen(wmemset(wide, 'a', length)) == length);
        if (broken) text[length] = 'a';
        count = strlen(text);
    }
}

static void *free_or_take(void *takes) {
    if (!takes) {
        free(block);
        go = 1;
    } else if (go) {
        char *volatile taken = broken ? malloc(5000) : calloc(5000, 1);
        assert(taken[4000] == 0);
    }
    return 0;
}

static void *read_when_told(void *number) {
    while (!go) {}
    count = *(volatile int *)number;
    return 0;
}

__attribute__((noinline)) static pthread_t lend_local(void) {
    int number = 7;
    pthread_t thread;
    pthread_create(&thread, 0, read_when_told, &number);
    if (!broken) go = 1, pthread_join(thread, 0);
    return thread;
}

/* The second call lends the place that the first has left. */
static void frames(void) {
    for (int round = 0; round < 2; round++) {
        go = 0;
        pthread_t thread = lend_local();
        if (broken) go = 1, pthread_join(thread, 0);
    }
}

/* One vector covers a word that another thread has used, and one that it has not. */
static void half_lent(void) {
    _Alignas(16) volatile long pair[2] = {1, 2};
    pthread_t thread;
    go = 1;
    pthread_create(&thread, 0, read_when_told, (void *)pair);
    pthread_join(thread, 0);
    pair[1] = 3;
    __asm__ volatile("movdqa %0, %%xmm0; paddq %%xmm0, %%xmm0; movdqa %%xmm0, %0" : "+m"(pair) : : "xmm0");
    assert(pair[0] == 2 && pair[1] == 6 + broken);
}

/* The second thread's frame ends in the first one's stack. */
static void *use_large_frame(void *unused) {
    volatile char buffer[broken && unused ? 20 << 20 : 1 << 16];
    buffer[0] = 1;
    return buffer[0] ? unused : 0;
}

static ucontext_t scheduler, fiber;

__attribute__((noinline)) static void take_turn(void) {
    add();
    swapcontext(&fiber, &scheduler);
}

static void run_fiber(void) {
    for (;;) take_turn();
}

static void local_fiber(void) {
    char stack[1 << 14];
    getcontext(&fiber);
    fiber.uc_stack = (stack_t){.ss_sp = stack, .ss_size = sizeof stack};
    makecontext(&fiber, run_fiber, 0);
    for (int turn = 1; turn <= 3; turn++) {
        swapcontext(&scheduler, &fiber);
        assert(count == turn + broken);
    }
}

/* Gives up after so many rounds, or never if that is 0. */
__attribute__((noinline)) static int await(int value, unsigned long limit) {
    for (unsigned long rounds = 1; go < value; rounds++) {
        if (rounds == limit) return 0;
        if (rounds > 1000) sched_yield();
    }
    return 1;
}

static unsigned long patience;

static void *wait_or_raise(void *raises) {
    if (raises) go = 1, go = 2;
    else assert(await(1, 0) && await(2, patience));
    return 0;
}

static void *wait_twice(void *raises) {
    if (raises) go = 1, go = 2;
    else for (count = 1; count <= 2; count++) assert(await(count, broken * (count - 1) * 500));
    return 0;
}

/* No one count moves steadily. Without a limit the delay is random. */
static void *wait_unevenly(void *raises) {
    unsigned inner = 0, outer = 0, random = forty;
    if (raises) go = 1;
    while (!go && broken)
        if (++inner == 500) inner = 0, assert(++outer < 400);
    while (!go)
        for (int i = (random = random * 1103515245 + 12345) >> 29; i > 0; i--) _mm_pause();
    return 0;
}

/* Backs off as Rust's channels do, with the square of the count kept up by additions. */
static void *wait_by_squares(void *raises) {
    if (raises) go = 1;
    for (register unsigned step = 0, square = 0; !go; square += 2 * step++ + 1) {
        if (broken) assert(square < 4000000000u);
        if (step > 6) sched_yield();
        else for (unsigned i = 0; i < square; i++) _mm_pause();
    }
    return 0;
}

static void *wait_in_vain(void *is_idle) {
    if (is_idle) go = -1;
    else await(1, patience);
    return 0;
}

int main(int argc, char **argv) {
#define CASE(name) if (strcmp(argv[1], name) == 0)
    char copy[64];
    broken = argc > 2;
    CASE("clean-up") two(leave_early), assert(count == 2);
    CASE("cookie") two(print_to_cookie), assert(count == 2);
    CASE("namesake") two(call_namesake), assert(count == 2);
    CASE("pairs") pairs();
    CASE("strings") scan_strings();
    CASE("copy") count = *(char *)memmove(copy, block = calloc(forty, 1), forty + broken);
    CASE("compare") {
        __m128i vector = _mm_loadu_si128((__m128i *)((block = calloc(forty, 1)) + 24 + broken));
        count = _mm_movemask_epi8(_mm_cmpeq_epi8(vector, _mm_setzero_si128()));
    }
    CASE("write") count = write(1, block = calloc(forty, 1), forty + broken) < 0;
    CASE("before") block = malloc(forty), block[-broken] = 1;
    CASE("far") {
        char *volatile blocks[8];
        for (int i = 0; i < 8; i++) blocks[i] = malloc(forty);
        blocks[0][broken * 512] = 1;
    }
    CASE("alignment") block = broken ? malloc(64) : aligned_alloc(32, 64), assert((uintptr_t)block % 32 == 0);
    CASE("litter") block = memset(malloc(5000), 1, 5000), both(free_or_take);
    CASE("same-mapping") {
        void *first = mmap(0, 8192, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
        munmap(first, broken * 8192);
        assert(first != mmap(0, 8192, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0));
    }
    CASE("frames") frames();
    CASE("half-lent") half_lent();
    CASE("large-frame") two(use_large_frame);
    CASE("fiber") local_fiber();
    CASE("long-wait") patience = broken * 50000, both(wait_or_raise);
    CASE("second-wait") both(wait_twice);
    CASE("uneven-wait") both(wait_unevenly);
    CASE("square-wait") both(wait_by_squares);
    CASE("vain-wait") patience = broken ? 0 : 50000, both(wait_in_vain);
    CASE("longest-wait") patience = 1ul << 40, both(broken ? wait_in_vain : wait_or_raise);
    CASE("environment") {
        unsigned words[7], control = 0x0b7f;
        __asm__ volatile("fldcw %1; fnstenv %0; fldenv %0; fnstcw %1" : "=m"(words), "+m"(control));
        assert(words[0] == 0xffff0b7f && words[2] == 0xffffffff && control == 0x0b7fu + broken);
    }
    CASE("cpuid") count = __builtin_cpu_supports("avx2") && broken, assert(!count);
    return 0;
}
