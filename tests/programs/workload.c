/* Seeded work with no races, on each kind of memory. It prints a hash of all that it saw, which is
   the same natively and however it is emulated. */
#include <pthread.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

enum { THREADS = 2, PAGE = 4096, SIZE = 3 * PAGE };

static unsigned char globals[THREADS][SIZE];
static uint64_t seed;

struct worker {
    uint64_t state, hash;
    unsigned char *global, *given;
};

static uint64_t next(struct worker *it, uint64_t limit) {
    it->state = it->state * 6364136223846793005u + 1442695040888963407u;
    return (it->state >> 33) % limit;
}

static int compare(const void *a, const void *b) { return memcmp(a, b, 4); }

static void *work(void *argument) {
    struct worker *it = argument;
    unsigned char local[SIZE] = {0};
    unsigned char *mapped = mmap(0, SIZE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    unsigned char *places[] = {calloc(1, SIZE), local, it->global, it->given, mapped};
    for (int round = 0; round < 200; round++) {
        unsigned char *to = places[next(it, 5)] + PAGE - 100 + next(it, 200);
        unsigned char *from = places[next(it, 5)] + PAGE - 100 + next(it, 200);
        uint64_t word = it->state;
        long double wide = word;
        switch (next(it, 8)) {
        case 0: memmove(to, from, next(it, 300)); break;
        case 1: memset(to, next(it, 256), next(it, 100)); break;
        case 2: qsort(to, next(it, 12), 4, compare); break;
        case 3: memcpy(to, &word, 8); break;
        case 4: wide /= 3, memcpy(to, &wide, 10); break;
        case 5: places[0] = realloc(places[0], SIZE + next(it, 9)); break;
        case 6: mmap(mapped, PAGE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED, -1, 0); break;
        default: memcpy(&word, from, 8), it->hash = it->hash * 31 + word + strnlen((char *)to, 50);
        }
    }
    for (int place = 0; place < 5; place++)
        for (int at = PAGE - 100; at < PAGE + 400; at++) it->hash = it->hash * 31 + places[place][at];
    free(places[0]);
    return 0;
}

int main(int argc, char **argv) {
    struct worker workers[THREADS];
    pthread_t threads[THREADS];
    seed = argc > 1 ? atoi(argv[1]) : 0;
    for (int i = 0; i < THREADS; i++) {
        workers[i] = (struct worker){2 * seed + i, 0, globals[i], memset(malloc(SIZE), i + 1, SIZE)};
        pthread_create(&threads[i], 0, work, &workers[i]);
    }
    for (int i = 0; i < THREADS; i++) pthread_join(threads[i], 0);
    uint64_t hash = workers[0].hash * 31 + workers[1].hash;
    printf("%llu\n", (unsigned long long)hash);
    return argc > 2 && strtoull(argv[2], 0, 10) != hash;
}
