/* A pool is made with the mode in the first argument, filled, opened up and marked as ready. The bits of
 * the second argument say how the value is stored and flushed. */
#include <assert.h>
#include <fcntl.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

enum { SIZE = 4096, VALUE = 0, READY = 64 };

static volatile int *map(int file) { return mmap(0, SIZE, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0); }

void recover(void) {
    int file = open(getenv("POOL"), O_RDWR);
    if (file < 0 || lseek(file, 0, SEEK_END) < SIZE) return;
    volatile int *pool = map(file);
    assert(!pool[READY] || pool[VALUE] == 7);
}

int main(int argc, char **argv) {
    int file = open(getenv("POOL"), O_RDWR | O_CREAT, strtol(argv[1], 0, 8)), how = atoi(argv[argc - 1]);
    if (ftruncate(file, SIZE)) return 2;
    volatile int *pool = map(file);
    if (how & 1) __asm__ volatile("movnti %1, %0" : "=m"(pool[VALUE]) : "r"(7));
    else pool[VALUE] = 7;
    if (how & 2) __asm__ volatile("clflush %0" : "+m"(pool[VALUE]));
    if (how & 4) __asm__ volatile("clwb %0" : "+m"(pool[VALUE]));
    if (how & 8) __asm__ volatile("sfence");
    fchmod(file, 0600);
    pool[READY] = 1;
    return close(file);
}
