/* Memory that threads keep, hand over, share by accident and remap. Each case is right as it is, and
   wrong with a second argument. */
#include <assert.h>
#include <dlfcn.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

enum { PAGE = 4096, COUNT = 40000 };

static int broken;
static volatile int *numbers, table[COUNT], ready;
static volatile char *pages;

static void both(void *(*function)(void *)) {
    pthread_t thread;
    pthread_create(&thread, 0, function, (void *)1);
    function(0);
    pthread_join(thread, 0);
}

/* The halves meet inside a page. */
static void *count_half(void *half) {
    int first = half ? COUNT / 2 - broken : 0, end = half ? COUNT : COUNT / 2;
    for (int i = first; i < end; i++) numbers[i] += 1;
    return 0;
}

static void halves(volatile int *array) {
    numbers = array;
    both(count_half);
    for (int i = 0; i < COUNT; i++) assert(numbers[i] == 1 || (broken && numbers[i] == 2));
    assert(numbers[COUNT / 2 - 1] == 1 + broken);
}

static void *hand_over(void *is_reader) {
    if (!is_reader) {
        volatile int *filled = malloc(COUNT * sizeof *filled);
        for (int i = 0; i < COUNT; i++) filled[i] = i;
        __atomic_store_n(&numbers, filled, __ATOMIC_RELEASE);
        while (!broken && !ready) {}
        free((int *)filled);
    } else {
        volatile int *given;
        while (!(given = __atomic_load_n(&numbers, __ATOMIC_ACQUIRE))) {}
        for (int i = 0; i < COUNT; i++) assert(given[i] == i);
        ready = 1;
    }
    return 0;
}

static void *protect(void *is_protector) {
    if (is_protector) mprotect((char *)pages + PAGE, PAGE, PROT_READ);
    else pages[broken * PAGE] = pages[PAGE] + 1;
    return 0;
}

static void *unmap(void *is_unmapper) {
    if (is_unmapper) munmap((char *)pages + PAGE, PAGE);
    else assert(pages[(2 - broken) * PAGE] == 0);
    return 0;
}

static void *load(void *is_loader) {
    if (is_loader) {
        double (*root)(double) = (double (*)(double))dlsym(dlopen("libm.so.6", RTLD_NOW), "cbrt");
        ready = root(64) + 0.5;
    } else if (broken) {
        assert(ready != 4);
    }
    return 0;
}

/* A store in parts: the other thread can see the first alone, and neither twice. */
static void *wide(void *is_writer) {
    static volatile union { long double all; struct { long low; short high; }; } value;
    if (is_writer) {
        ready = 1;
        value.all = pages[0] + 1.0L;
    } else if (ready && __atomic_exchange_n(&value.low, 0, __ATOMIC_SEQ_CST)) {
        assert(!broken || value.high);
        while (!value.high) {}
        assert(!value.low);
    }
    return 0;
}

/* Each racing store is followed by a load of a constant. */
static void *count_up(void *is_counter) {
    for (int i = 1; is_counter && i <= 3; i++) ready = i + table[2000];
    assert(is_counter || !broken || ready != 2);
    return 0;
}

/* One instruction's load and store both cross a cache line, and only the store races. */
static void *move_across(void *is_mover) {
    static _Alignas(64) volatile char from[128] = {[60] = 1, [64] = 1}, to[128];
    volatile char *source = from + 60, *destination = to + 60;
    if (is_mover) __asm__ volatile("movsq" : "+S"(source), "+D"(destination) : : "memory");
    else assert(!broken || !to[60] || to[64]);
    return 0;
}

static void *grow(void *unused) {
    volatile char *volatile old = memset(malloc(9), 7, 9);
    ready = 1;
    volatile char *grown = realloc((char *)old, 100);
    assert(grown[8] == 7 && (!broken || old[8] == 7));
    return unused;
}

static void *grow_large(void *unused) {
    pages = memset(malloc(1 << 28), 1, broken << 28);
    pages = realloc((char *)pages, 1 << 29);
    return unused;
}

int main(int argc, char **argv) {
    const char *name = argv[1];
    broken = argc > 2;
    pages = mmap(0, 3 * PAGE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (!strcmp(name, "heap-halves")) halves(calloc(COUNT, sizeof(int)));
    else if (!strcmp(name, "global-halves")) halves(table);
    else if (!strcmp(name, "hand-over")) both(hand_over);
    else if (!strcmp(name, "protect")) both(protect);
    else if (!strcmp(name, "unmap")) both(unmap);
    else if (!strcmp(name, "load")) both(load), assert(ready == 4);
    else if (!strcmp(name, "wide")) both(wide);
    else if (!strcmp(name, "count-up")) both(count_up);
    else if (!strcmp(name, "move-across")) both(move_across);
    else if (!strcmp(name, "grow")) both(grow);
    else if (!strcmp(name, "grow-large")) both(grow_large);
    else if (!strcmp(name, "grow-alone")) grow_large(0);
    else return 2;
}
