/* Store buffering without a C library, so that a fuzzer can load and check it in a millisecond. */

static volatile struct { int flag[2], saw[2], done; } shared;
static _Alignas(16) char stack[256];

static inline void enter(int me) {
    shared.flag[me] = 1;
    shared.saw[me] = shared.flag[1 - me];
}

static _Noreturn void leave(long system_call) {
    for (;;) __asm__ volatile("syscall" : : "a"(system_call), "D"(0L) : "rcx", "r11", "memory");
}

_Noreturn void _start(void) {
    enum { CLONE = 56, EXIT = 60, EXIT_GROUP = 231, AS_THREAD = 0x50f00 };
    long child = CLONE;
    __asm__ volatile("syscall"
                     : "+a"(child)
                     : "D"((long)AS_THREAD), "S"(stack + sizeof stack)
                     : "rcx", "r11", "memory");
    if (child == 0) {
        enter(1);
        shared.done = 1;
        leave(EXIT);
    }
    enter(0);
    while (!shared.done) {}
    if (!shared.saw[0] && !shared.saw[1]) __builtin_trap();
    leave(EXIT_GROUP);
}
