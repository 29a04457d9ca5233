/* Every way for a program to end, chosen by its argument. */
#include <fcntl.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <unistd.h>

static char *volatile block;
static volatile int zero, stop, beat;
static atomic_long ticks;

static int descend(volatile char *above) {
    volatile char frame[512] = {*above};
    return zero ? 0 : descend(frame) + frame[0];
}

static void *release(void *arg) {
    free(block);
    return arg;
}

static void *store_for_ever(void *arg) {
    while (!stop) beat = 1;
    return arg;
}

static void *count_for_ever(void *arg) {
    for (;;) ticks++;
    return arg;
}

static void *spin_for_ever(void *arg) {
    while (!stop) {
    }
    return arg;
}

static pthread_t start(void *(*function)(void *)) {
    pthread_t thread;
    pthread_create(&thread, NULL, function, NULL);
    return thread;
}

int main(int argc, char **argv) {
#define CASE(name) if (argc > 1 && strcmp(argv[1], name) == 0)
    block = malloc(10);
    CASE("status") return 3;
    CASE("abort") {
        printf("about to \033[2J abort %.2f\n", 2.5);
        abort();
    }
    CASE("null") return *(volatile int *)(long)zero;
    CASE("read-only") *(volatile char *)"constant" = 0;
    CASE("divide") return argc / zero;
    CASE("overflow") block[10 + zero] = 1;
    CASE("recursion") return descend(block);
    CASE("invalid-free") free(block + 1 + zero);
    CASE("double-free") {
        pthread_t thread = start(release);
        release(NULL);
        pthread_join(thread, NULL);
    }
    CASE("unmapped") {
        block = mmap(NULL, 4096, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
        munmap(block, 4096);
        return *block;
    }
    CASE("join") pthread_join(start(spin_for_ever), NULL);
    CASE("random") return getentropy(&(char){0}, 1);
    CASE("daemon") start(spin_for_ever);
    CASE("stores") {
        pthread_t thread = start(store_for_ever);
        stop = beat + 1;
        pthread_join(thread, NULL);
    }
    CASE("counter") {
        start(count_for_ever);
        return ticks < 0;
    }
    CASE("instruction") __asm__ volatile("aesenc %xmm0, %xmm0");
    CASE("fork") fork();
    CASE("socket") socket(AF_UNIX, SOCK_STREAM, 0);
    CASE("write") return open(argv[2], O_WRONLY | O_CREAT, 0600) < 0;
    CASE("read") return fgetc(fopen(argv[2], "r")) - '0';
    CASE("environment") return atoi(getenv("STATUS"));
    return 0;
}
