/* Every system call that is emulated, with good and bad arguments.
 *
 *   calls PART            prints each result and errno
 *   calls PART EXPECTED   fails unless they are those in that file
 *
 * It runs in an empty directory. Nothing here depends on the user's privileges or on the schedule. */
#define _GNU_SOURCE
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/futex.h>
#include <linux/membarrier.h>
#include <poll.h>
#include <pthread.h>
#include <sched.h>
#include <setjmp.h>
#include <signal.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/file.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/random.h>
#include <sys/resource.h>
#include <sys/signalfd.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/sysinfo.h>
#include <sys/time.h>
#include <sys/timerfd.h>
#include <sys/times.h>
#include <sys/uio.h>
#include <sys/utsname.h>
#include <sys/wait.h>
#include <unistd.h>

enum { PAGE = 4096, SHUT = 99, ODD = 0x10000000, NOBODY = 0x3ffffff0 };
#define BAD ((void *)8)

static struct result { long line, value, error; } results[1000];
static size_t count;

static long note(int line, long value, int error) {
    results[count++] = (struct result){line, value, error};
    return value;
}

static long tried(int line, long value) { return note(line, value, value == -1 ? errno : 0); }

#define CALL(number, a, b, c, d, e, f, ...) \
    syscall(number, (long)(a), (long)(b), (long)(c), (long)(d), (long)(e), (long)(f))
#define TRY(name, ...) tried(__LINE__, CALL(SYS_##name, ##__VA_ARGS__, 0, 0, 0, 0, 0, 0, 0))
#define SEE(value) note(__LINE__, (long)(value), 0)

static char text[70000];
static const struct timespec zero, brief = {0, 1000000}, wrong = {0, 1000000000}, negative = {-1, 0};

static long word(const void *at) {
    long value;
    memcpy(&value, at, sizeof value);
    return value;
}

static void names(void) {
    struct stat status;
    struct statx wide;
    umask(022);
    TRY(umask, 027), TRY(umask, 022);
    TRY(open, "none", O_RDONLY), TRY(open, "", O_RDONLY), TRY(open, BAD, O_RDONLY);
    TRY(open, "none/a", O_CREAT, 0600), TRY(open, ".", O_WRONLY), TRY(open, "new/", O_CREAT, 0600);
    int a = TRY(creat, "a", 0666);
    TRY(openat, AT_FDCWD, "a", O_CREAT | O_EXCL, 0600), TRY(openat, AT_FDCWD, "a", O_DIRECTORY);
    TRY(openat, SHUT, "a", 0), TRY(openat, a, "a", 0), TRY(open, "a/b", 0);
    memset(text, 'n', 5000);
    TRY(open, text, 0), TRY(open, text + 4700, 0);
    TRY(write, a, "12345", 5);
    TRY(stat, "a", &status), SEE(status.st_mode), SEE(status.st_size), SEE(status.st_nlink);
    TRY(stat, "none", &status), TRY(stat, "a", BAD), TRY(fstat, SHUT, &status);
    TRY(fchmod, a, 0600), TRY(fchmod, SHUT, 0600), TRY(fstat, a, &status), SEE(status.st_mode);
    TRY(chmod, "a", 0640), TRY(chmod, "none", 0), TRY(fchmodat, AT_FDCWD, "a", 0644);
    TRY(statx, AT_FDCWD, "a", 0, STATX_BASIC_STATS, &wide), SEE(wide.stx_mode), SEE(wide.stx_size);
    TRY(statx, AT_FDCWD, "a", ODD, 0, &wide), TRY(statx, AT_FDCWD, BAD, 0, 0, &wide);
    TRY(newfstatat, a, "", &status, AT_EMPTY_PATH), TRY(newfstatat, a, "", &status, 0);
    TRY(newfstatat, AT_FDCWD, "a", &status, ODD);
    TRY(access, "a", R_OK | W_OK), TRY(access, "a", X_OK), TRY(access, "a", 8), TRY(access, "none", 0);
    TRY(faccessat, AT_FDCWD, "a", F_OK), TRY(faccessat2, AT_FDCWD, "a", R_OK, AT_EACCESS);
    TRY(faccessat2, AT_FDCWD, "a", R_OK, ODD);

    TRY(symlink, "a", "l"), TRY(symlink, "a", "l"), TRY(symlink, "", "m");
    TRY(symlinkat, "loop", AT_FDCWD, "loop"), TRY(open, "loop", 0), TRY(open, "l", O_NOFOLLOW);
    TRY(lstat, "l", &status), SEE(status.st_mode), SEE(status.st_size), TRY(lstat, "none", &status);
    TRY(readlink, "l", text, 9), SEE(text[0]), TRY(readlink, "a", text, 9), TRY(readlink, "l", text, 0);
    TRY(readlinkat, AT_FDCWD, "loop", text, 2), TRY(readlinkat, AT_FDCWD, "none", text, 2);
    TRY(link, "a", "h"), TRY(link, "a", "h"), TRY(link, "none", "i"), TRY(link, ".", "i"), TRY(unlink, "h");
    TRY(linkat, AT_FDCWD, "l", AT_FDCWD, "h", ODD), TRY(linkat, AT_FDCWD, "l", AT_FDCWD, "h", AT_SYMLINK_FOLLOW);
    TRY(lstat, "h", &status), SEE(status.st_size), TRY(unlink, "h");
    TRY(mkdir, "d", 0755), TRY(mkdir, "d", 0755), TRY(mkdir, "none/d", 0755);
    int d = TRY(open, "d", O_DIRECTORY);
    TRY(mkdirat, d, "e", 0755), TRY(mkdirat, SHUT, "e", 0755), TRY(rmdir, "d"), TRY(rmdir, "a");
    TRY(rename, "a", "d/b"), TRY(rename, "a", "c"), TRY(renameat, d, "b", d, "e");
    TRY(renameat2, AT_FDCWD, "l", d, "b", RENAME_NOREPLACE), TRY(renameat2, d, "b", d, "c", ODD);
    TRY(renameat, d, "b", d, "c"), TRY(stat, "l", &status);
    TRY(read, d, text, 1), TRY(getdents64, d, text, 8), TRY(getdents64, d, text, PAGE), TRY(getdents64, d, text, PAGE);
    TRY(getdents64, a, text, PAGE), TRY(getdents64, SHUT, text, PAGE);
    TRY(chdir, "d/e"), TRY(chdir, "none"), TRY(chdir, "../c"), TRY(getcwd, text, 2);
    SEE(syscall(SYS_getcwd, text, PAGE) == (long)strlen(text) + 1), SEE(strrchr(text, '/')[1]);
    TRY(fchdir, d), TRY(fchdir, a), TRY(chdir, "..");
    TRY(unlink, "d"), TRY(unlink, "none"), TRY(unlink, "l"), TRY(unlink, "loop");
    TRY(unlinkat, d, "c", ODD), TRY(unlinkat, d, "c", 0), TRY(unlinkat, d, "e", AT_REMOVEDIR);
    TRY(rmdir, "d"), TRY(write, a, "6", 1);

    int self = open("/proc/self/exe", O_RDONLY), again = open(program_invocation_name, O_RDONLY);
    TRY(read, self, text, 4), TRY(read, again, text + 4, 4), SEE(word(text));
    int null = TRY(open, "/dev/null", O_RDWR), zeros = TRY(open, "/dev/zero", O_RDONLY);
    TRY(read, null, text, 8), TRY(write, null, text, 8), TRY(read, zeros, text, 8), SEE(word(text));
    TRY(read, open("/dev/urandom", O_RDONLY), text, 16);
    TRY(read, open("/proc/sys/kernel/random/uuid", O_RDONLY), text, 64);
}

static void contents(void) {
    struct stat status;
    struct iovec parts[] = {{text, 3}, {text + 3, 5}}, bad[] = {{BAD, 3}};
    int file = TRY(open, "f", O_CREAT | O_RDWR, 0600), reader = TRY(open, "f", O_RDONLY);
    TRY(write, file, "abcdefghij", 10), TRY(write, reader, "a", 1), TRY(write, SHUT, "a", 1);
    TRY(write, file, BAD, 1), TRY(read, reader, BAD, 1), TRY(read, SHUT, text, 1);
    TRY(read, reader, text, 4), TRY(readv, reader, parts, 2), SEE(word(text));
    TRY(readv, reader, parts, -1), TRY(readv, reader, BAD, 1), TRY(writev, file, bad, 1);
    TRY(pwrite64, file, "xy", 2, 20), TRY(pwrite64, file, "xy", 2, -1), TRY(writev, file, parts, 2);
    TRY(pread64, file, text, 8, 15), SEE(word(text)), TRY(pread64, file, text, 8, -1);
    TRY(pwritev, file, parts, 2, 1), TRY(preadv, file, parts, 2, 0), SEE(word(text));
    TRY(preadv, SHUT, parts, 2, 0), TRY(pwritev, reader, parts, 2, 0);
    TRY(lseek, file, 0, SEEK_CUR), TRY(lseek, file, -2, SEEK_END), TRY(lseek, file, -1, SEEK_SET);
    TRY(lseek, file, 0, 9), TRY(lseek, file, 99, SEEK_DATA);
    TRY(ftruncate, file, 3), TRY(ftruncate, file, -1), TRY(ftruncate, reader, 0);
    TRY(truncate, "f", 8), TRY(truncate, ".", 0), TRY(truncate, "none", 0);
    TRY(pread64, file, text, 99, 0), SEE(word(text));
    TRY(fallocate, file, 0, 0, 100), TRY(fallocate, file, 0, 0, 0), TRY(fallocate, reader, 0, 0, 1);
    TRY(fsync, file), TRY(fsync, SHUT), TRY(fdatasync, file), TRY(fdatasync, SHUT);
    TRY(fadvise64, file, 0, 0, POSIX_FADV_RANDOM), TRY(fadvise64, file, 0, 0, 99);
    TRY(fcntl, file, F_SETFL, O_APPEND), TRY(fcntl, file, F_GETFL), TRY(write, file, "z", 1);
    fstat(file, &status), SEE(status.st_size);
    int waiting;
    TRY(ioctl, reader, FIONREAD, &waiting), SEE(waiting), TRY(ioctl, file, TCGETS, text);
    TRY(ioctl, SHUT, FIONREAD, &waiting), TRY(ioctl, file, FIOCLEX), TRY(fcntl, file, F_GETFD);

    TRY(flock, file, LOCK_SH), TRY(flock, reader, LOCK_EX | LOCK_NB), TRY(flock, reader, LOCK_SH);
    TRY(flock, file, LOCK_UN), TRY(flock, reader, LOCK_EX), TRY(flock, file, 0), TRY(flock, SHUT, LOCK_SH);
    struct flock range = {.l_type = F_WRLCK, .l_start = 2, .l_len = 4}, asked = {.l_type = F_RDLCK};
    TRY(fcntl, file, F_OFD_SETLK, &range), TRY(fcntl, reader, F_OFD_SETLK, &range);
    TRY(fcntl, reader, F_SETLK, &asked), TRY(fcntl, reader, F_GETLK, &asked);
    SEE(asked.l_type), SEE(asked.l_start), SEE(asked.l_len), SEE(asked.l_pid);

    int copy = TRY(dup, reader);
    TRY(dup, SHUT), TRY(dup2, copy, copy), TRY(dup2, SHUT, 9), TRY(dup2, copy, 9), TRY(dup2, copy, -1);
    TRY(dup3, copy, copy, 0), TRY(dup3, copy, 10, O_CLOEXEC), TRY(dup3, copy, 11, ODD);
    TRY(fcntl, 10, F_GETFD), TRY(fcntl, 9, F_DUPFD, 9), TRY(fcntl, 9, F_DUPFD, -1), TRY(fcntl, 9, 999);
    TRY(lseek, 9, 5, SEEK_SET), TRY(lseek, reader, 0, SEEK_CUR), TRY(close, copy), TRY(close, copy);
    TRY(close_range, 9, 8, 0), TRY(close_range, 9, 20, 0), TRY(fcntl, 10, F_GETFD);
    TRY(close, 0), TRY(dup, file), TRY(unlink, "f");
    int memory = TRY(memfd_create, "m", MFD_CLOEXEC);
    TRY(memfd_create, "m", 0x800), TRY(memfd_create, BAD, 0), TRY(write, memory, "abc", 3);
}

static void streams(void) {
    int ends[2], value;
    socklen_t size = sizeof value;
    signal(SIGPIPE, SIG_IGN);
    TRY(pipe, BAD), TRY(pipe2, ends, ODD), TRY(pipe, ends), SEE(ends[0]), SEE(ends[1]);
    TRY(write, ends[0], "a", 1), TRY(read, ends[1], text, 1), TRY(lseek, ends[0], 0, 0);
    TRY(pread64, ends[0], text, 1, 0), TRY(fsync, ends[0]), TRY(write, ends[1], "abc", 3);
    TRY(read, ends[0], BAD, 1), TRY(close, ends[1]), TRY(read, ends[0], text, 9), TRY(read, ends[0], text, 9);
    TRY(pipe2, ends, O_NONBLOCK), TRY(read, ends[0], text, 1), TRY(fcntl, ends[1], F_GETFL);
    TRY(fcntl, ends[1], F_SETPIPE_SZ, 5000), TRY(fcntl, ends[0], F_GETPIPE_SZ);
    TRY(write, ends[1], text, 5000), TRY(write, ends[1], text, 5000), TRY(write, ends[1], text, 3000);
    TRY(ioctl, ends[0], FIONREAD, &value), SEE(value), TRY(close, ends[0]), TRY(write, ends[1], "a", 1);

    uint64_t number = 3, most = UINT64_MAX;
    int plain = TRY(eventfd, 1), each = TRY(eventfd2, 2, EFD_SEMAPHORE | EFD_NONBLOCK);
    TRY(eventfd2, 0, ODD), TRY(write, plain, &number, 8), TRY(write, plain, &number, 4);
    TRY(write, plain, &most, 8), TRY(read, plain, &number, 4), TRY(read, plain, &number, 8), SEE(number);
    for (int i = 0; i < 3; i++) TRY(read, each, &number, 8), SEE(number);
    most--, TRY(write, each, &most, 8), TRY(write, each, &most, 8);

    struct iovec part = {text, 2};
    struct msghdr message = {.msg_iov = &part, .msg_iovlen = 1};
    TRY(socketpair, AF_UNIX, SOCK_STREAM | ODD, 0, ends), TRY(socketpair, AF_UNIX, SOCK_STREAM, 7, ends);
    for (int i = 0; i < 3; i++) {
        int kind = (int[]){SOCK_STREAM, SOCK_SEQPACKET, SOCK_DGRAM}[i];
        TRY(socketpair, AF_UNIX, kind | SOCK_NONBLOCK, 0, ends), TRY(recvfrom, ends[0], text, 9);
        TRY(sendto, ends[1], "abc", 3), TRY(sendmsg, ends[1], &message), TRY(write, ends[1], "d", 1);
        TRY(recvfrom, ends[0], text, 9, MSG_PEEK), TRY(recvmsg, ends[0], &message), SEE(message.msg_flags);
        TRY(read, ends[0], text, 9), TRY(read, ends[0], text, 9);
        TRY(getsockopt, ends[0], SOL_SOCKET, SO_TYPE, &value, &size), SEE(value);
        TRY(shutdown, ends[0], 9), TRY(shutdown, ends[0], SHUT_WR), TRY(read, ends[1], text, 9);
        TRY(write, ends[0], "a", 1), TRY(close, ends[0]), TRY(write, ends[1], "a", 1);
    }
    value = 65536, TRY(setsockopt, ends[1], SOL_SOCKET, SO_SNDBUF, &value, 4);
    TRY(socketpair, AF_UNIX, SOCK_STREAM, 0, ends), TRY(getsockname, ends[0], text, &size), SEE(size);
    TRY(getpeername, ends[0], text, &size), TRY(getsockname, plain, text, &size);
    TRY(getpeername, SHUT, text, &size), TRY(setsockopt, plain, SOL_SOCKET, SO_SNDBUF, &value, 4);
    TRY(sendto, plain, "a", 1), TRY(sendmsg, plain, &message), TRY(recvmsg, SHUT, &message);
    TRY(getsockopt, plain, SOL_SOCKET, SO_TYPE, &value, &size);
}

static void polling(void) {
    int ends[2], counter = eventfd(0, EFD_NONBLOCK);
    uint64_t one = 1;
    sigset_t none;
    sigemptyset(&none);
    TRY(pipe, ends);
    struct pollfd all[] = {{ends[0], POLLIN, 0}, {ends[1], POLLOUT, 0}, {SHUT, POLLIN, 0}, {-1, POLLIN, 7}};
    TRY(poll, all, 4, 0), TRY(poll, BAD, 1, 0), TRY(poll, all, -1, 0), TRY(poll, 0, 0, 1);
    for (int i = 0; i < 4; i++) SEE(all[i].revents);
    struct timespec span = brief;
    TRY(poll, all, 1, 1), TRY(ppoll, all, 1, &span, &none, 8), SEE(span.tv_nsec);
    TRY(ppoll, all, 1, &wrong), TRY(ppoll, all, 1, &span, &none, 4);
    fd_set in, out;
    struct timeval instant = {0, 0}, bad = {-1, 0};
    FD_ZERO(&in);
    FD_ZERO(&out);
    FD_SET(ends[0], &in), FD_SET(ends[1], &out);
    TRY(select, 9, &in, &out, 0, &instant), SEE(word(&in)), SEE(word(&out));
    TRY(select, -1, 0, 0, 0, &instant), TRY(select, 0, 0, 0, 0, &bad);
    FD_SET(9, &in), TRY(pselect6, 10, &in, 0, 0, &span), TRY(pselect6, 9, 0, &out, 0, &span);

    TRY(epoll_create, 0), TRY(epoll_create1, ODD);
    int outer = TRY(epoll_create, 1), inner = TRY(epoll_create1, EPOLL_CLOEXEC);
    struct epoll_event event = {EPOLLIN, {.u64 = 7}}, got[4];
    TRY(epoll_ctl, inner, EPOLL_CTL_MOD, counter, &event), TRY(epoll_ctl, inner, EPOLL_CTL_ADD, inner, &event);
    TRY(epoll_ctl, counter, EPOLL_CTL_ADD, inner, &event), TRY(epoll_ctl, inner, EPOLL_CTL_ADD, SHUT, &event);
    TRY(epoll_ctl, inner, EPOLL_CTL_ADD, counter, BAD), TRY(epoll_ctl, inner, 9, counter, &event);
    TRY(epoll_ctl, inner, EPOLL_CTL_ADD, open("/dev/null", O_RDONLY), &event);
    TRY(epoll_ctl, outer, EPOLL_CTL_ADD, inner, &event), TRY(epoll_ctl, inner, EPOLL_CTL_ADD, outer, &event);
    for (int i = 0; i < 3; i++) {
        event.events = EPOLLIN | (unsigned[]){0, EPOLLET, EPOLLONESHOT}[i];
        TRY(epoll_ctl, inner, EPOLL_CTL_ADD, counter, &event), TRY(epoll_ctl, inner, EPOLL_CTL_ADD, counter, &event);
        for (int writes = 0; writes < 2; writes++) {
            TRY(write, counter, &one, 8), TRY(epoll_wait, outer, got, 4, 0);
            TRY(epoll_wait, inner, got, 4, 0), SEE(got[0].events), SEE(got[0].data.u64);
            TRY(epoll_pwait, inner, got, 4, 0, &none, 8);
        }
        TRY(epoll_ctl, inner, EPOLL_CTL_MOD, counter, &event), TRY(epoll_pwait2, inner, got, 4, &zero);
        TRY(read, counter, text, 8), TRY(epoll_ctl, inner, EPOLL_CTL_DEL, counter);
    }
    TRY(epoll_wait, inner, got, 0, 0), TRY(epoll_wait, counter, got, 1, 0), TRY(epoll_wait, inner, got, 1, 1);
    TRY(epoll_pwait, inner, got, 1, 0, &none, 4), TRY(epoll_pwait2, inner, got, 1, &wrong);
    event.events = EPOLLIN, TRY(epoll_ctl, inner, EPOLL_CTL_ADD, ends[0], &event), close(ends[1]);
    TRY(epoll_wait, inner, got, 4, -1), SEE(got[0].events), close(ends[0]), TRY(epoll_wait, inner, got, 4, 0);
}

static sigjmp_buf way_out;

static void on_fault(int number, siginfo_t *information, void *context) {
    (void)context;
    SEE(number), SEE(information->si_code), SEE((long)information->si_addr % PAGE * (number != SIGILL && number != SIGFPE));
    siglongjmp(way_out, 1);
}

static void touch(volatile char *at, int writes) {
    if (sigsetjmp(way_out, 1)) return;
    if (writes) *at = 1;
    SEE(*at);
}

static void catch_faults(void) {
    struct sigaction action = {.sa_sigaction = on_fault, .sa_flags = SA_SIGINFO};
    for (int i = 0; i < 4; i++) sigaction((int[]){SIGSEGV, SIGBUS, SIGILL, SIGFPE}[i], &action, 0);
}

static void memory(void) {
    const int data = PROT_READ | PROT_WRITE, private = MAP_PRIVATE | MAP_ANONYMOUS;
    catch_faults();
    TRY(mmap, 0, 0, data, private, -1), TRY(mmap, 0, PAGE, data, MAP_ANONYMOUS, -1);
    TRY(mmap, 0, PAGE, data, MAP_PRIVATE, SHUT), TRY(mmap, 0, PAGE, data, private, -1, 1);
    TRY(mmap, 0, 1L << 60, data, private, -1), TRY(mmap, 1, PAGE, data, private | MAP_FIXED, -1);
    char *at = mmap(0, 4 * PAGE, data, private, -1, 0);
    TRY(mmap, at, PAGE, data, private | MAP_FIXED_NOREPLACE, -1);
    memset(at, 7, 4 * PAGE);
    TRY(mprotect, at + 1, 1, data), TRY(mprotect, at, PAGE, 0x100), TRY(mprotect, at, 1, PROT_READ);
    touch(at + 3, 0), touch(at + 5, 1), TRY(getcwd, at, PAGE);
    TRY(munmap, at + 1, 1), TRY(munmap, at, 0), TRY(munmap, at + 2 * PAGE, 1);
    touch(at + 2 * PAGE + 9, 0), touch(at + 3 * PAGE, 0), TRY(mprotect, at, 4 * PAGE, data), touch(at, 1);
    TRY(madvise, at, 4 * PAGE, MADV_NORMAL), TRY(madvise, at + 1, 1, 0), TRY(madvise, at, PAGE, 999);
    TRY(madvise, at, PAGE, MADV_DONTNEED), SEE(at[0]), SEE(at[PAGE]), TRY(madvise, at, PAGE, MADV_FREE);
    TRY(msync, at, PAGE, MS_SYNC), TRY(msync, at, PAGE, MS_SYNC | MS_ASYNC), TRY(msync, at, 4 * PAGE, MS_SYNC);
    TRY(mincore, at + PAGE, PAGE, text), SEE(text[0] & 1), TRY(mincore, at + 1, 1, text);
    TRY(mincore, at + 2 * PAGE, 1, text), TRY(mincore, at, 1, BAD);
    TRY(mlock, at, 1), TRY(munlock, at, 1), TRY(mlock, at + 2 * PAGE, 1), TRY(munlock, at + 2 * PAGE, 1);
    TRY(mlockall, 0), TRY(mlockall, MCL_FUTURE | MCL_ONFAULT), TRY(munlockall);
    TRY(mremap, at + 1, PAGE, PAGE, 0), TRY(mremap, at, PAGE, 0, 0), TRY(mremap, at, PAGE, PAGE, MREMAP_FIXED);
    TRY(mremap, at + 2 * PAGE, PAGE, 2 * PAGE, MREMAP_MAYMOVE), TRY(mremap, at + PAGE, PAGE, 3 * PAGE, 0);
    at = mremap(at + PAGE, PAGE, 99 * PAGE, MREMAP_MAYMOVE), SEE(at[1]), SEE(at[98 * PAGE]);
    SEE(mremap(at, 99 * PAGE, PAGE, 0) == at), touch(at + PAGE, 0);
    char *vast = mmap(0, 1L << 40, PROT_NONE, private | MAP_NORESERVE, -1, 0);
    TRY(mprotect, vast + (1L << 39), PAGE, data), touch(vast + (1L << 39), 1), TRY(munmap, vast, 1L << 40);
    char *end = (char *)syscall(SYS_brk, 0);
    SEE((char *)syscall(SYS_brk, end + 3 * PAGE) - end), touch(end + 2 * PAGE, 1);
    SEE((char *)syscall(SYS_brk, 1) - end), SEE((char *)syscall(SYS_brk, end) - end);

    int file = memfd_create("m", 0), reader = open("/proc/self/exe", O_RDONLY);
    TRY(write, file, "abc", 3), TRY(mmap, 0, PAGE, data, MAP_SHARED, reader);
    char *one = mmap(0, 2 * PAGE, data, MAP_SHARED, file, 0), *two = mmap(0, PAGE, PROT_READ, MAP_SHARED, file, 0);
    char *copy = mmap(0, PAGE, data, MAP_PRIVATE, file, 0);
    copy[0] = 'c', one[1] = 'o', TRY(pwrite64, file, "w", 1, 2), TRY(pread64, file, text, 8, 0);
    SEE(word(text)), SEE(word(two)), SEE(word(copy)), touch(one + PAGE, 0), touch(two, 1);
    TRY(mprotect, mmap(0, PAGE, PROT_READ, MAP_SHARED, reader, 0), PAGE, data);

    const int barrier = MEMBARRIER_CMD_PRIVATE_EXPEDITED;
    SEE(syscall(SYS_membarrier, MEMBARRIER_CMD_QUERY, 0, 0) & barrier), TRY(membarrier, barrier);
    TRY(membarrier, barrier << 1), TRY(membarrier, barrier), TRY(membarrier, barrier, 1), TRY(membarrier, 3);
    SEE(syscall(SYS_rseq, 0, 0, 0, 0));
}

static void on_signal(int number, siginfo_t *information, void *context) {
    sigset_t mask;
    stack_t stack;
    int error = errno;
    sigprocmask(SIG_BLOCK, 0, &mask), sigaltstack(0, &stack);
    SEE(number), SEE(information->si_code), SEE(word(&mask)), SEE(stack.ss_flags);
    SEE(word(&((ucontext_t *)context)->uc_sigmask)), SEE(information->si_code == SI_QUEUE ? information->si_int : 0);
    errno = error;
}

static void handle(int number, int flags) {
    struct sigaction action = {.sa_sigaction = on_signal, .sa_flags = SA_SIGINFO | flags};
    sigaction(number, &action, 0);
}

/* Each handler returns through SYS_rt_sigreturn. */
static void signals(void) {
    const long self = getpid(), first = 1L << (SIGUSR1 - 1), real = SIGRTMIN + 1, all = first | 1L << (real - 1);
    long set, old[4], none = 0;
    TRY(rt_sigprocmask, SIG_SETMASK, &none, 0, 8), TRY(rt_sigprocmask, 9, &none, 0, 8);
    TRY(rt_sigprocmask, SIG_BLOCK, &none, 0, 4), TRY(rt_sigprocmask, SIG_BLOCK, BAD, 0, 8);
    handle(SIGUSR1, 0), handle(SIGUSR2, SA_ONSTACK | SA_NODEFER | SA_RESETHAND), handle(real, 0);
    TRY(rt_sigaction, SIGUSR2, 0, old, 8), SEE(old[1]), TRY(rt_sigaction, SIGKILL, old, 0, 8);
    TRY(rt_sigaction, 0, 0, old, 8), TRY(rt_sigaction, 65, 0, old, 8), TRY(rt_sigaction, 1, 0, old, 4);
    stack_t stack = {text, 0, 10}, now;
    TRY(sigaltstack, &stack), stack.ss_size = sizeof text, TRY(sigaltstack, &stack, &now), SEE(now.ss_flags);
    stack.ss_flags = 9, TRY(sigaltstack, &stack);
    TRY(kill, self, SIGUSR1), TRY(kill, self, 0), TRY(kill, self, 65), TRY(kill, NOBODY, 0), TRY(kill, self, SIGURG);
    TRY(tgkill, self, self, SIGUSR2), TRY(rt_sigaction, SIGUSR2, 0, old, 8), SEE(old[0]);
    TRY(tgkill, self, NOBODY, 0), TRY(tgkill, 0, self, 0), TRY(tkill, self, SIGUSR1), TRY(tkill, -1, 0);

    siginfo_t information = {.si_code = SI_QUEUE};
    TRY(rt_sigprocmask, SIG_BLOCK, &all, &set, 8), SEE(set);
    for (int i = 1; i <= 2; i++) {
        information.si_int = i, kill(self, SIGUSR1);
        TRY(rt_sigqueueinfo, self, real, &information), TRY(rt_tgsigqueueinfo, self, self, real, &information);
    }
    TRY(rt_sigqueueinfo, self, real, BAD), TRY(rt_tgsigqueueinfo, self, -1, real, &information);
    TRY(rt_sigpending, &set, 8), SEE(set), TRY(rt_sigpending, BAD, 8);
    TRY(rt_sigtimedwait, &first, &information, 0, 8), SEE(information.si_code), SEE(information.si_pid == self);
    TRY(rt_sigtimedwait, &first, 0, &brief, 8), TRY(rt_sigtimedwait, &first, 0, &wrong, 8);
    struct signalfd_siginfo got;
    int reader = TRY(signalfd4, -1, &all, 8, SFD_NONBLOCK);
    TRY(read, reader, &got, 8), TRY(read, reader, &got, sizeof got), SEE(got.ssi_signo), SEE(got.ssi_int);
    TRY(signalfd, reader, &first, 8), TRY(read, reader, &got, sizeof got), TRY(signalfd, 1, &first, 8);
    TRY(signalfd4, -1, &all, 4, 0), TRY(signalfd4, -1, &all, 8, ODD);
    TRY(rt_sigsuspend, &none, 4), TRY(rt_sigsuspend, &none, 8), TRY(rt_sigprocmask, SIG_BLOCK, 0, &set, 8), SEE(set);
    kill(self, SIGUSR1), TRY(ppoll, 0, 0, 0, &none, 8), TRY(rt_sigprocmask, SIG_UNBLOCK, &all, 0, 8);

    catch_faults();
    if (!sigsetjmp(way_out, 1)) __asm__ volatile("ud2");
    if (!sigsetjmp(way_out, 1)) __asm__ volatile("xor %%ecx, %%ecx; div %%ecx" ::: "rax", "rcx", "rdx");
}

static void clocks(void) {
    struct timespec before, after;
    struct timeval day;
    TRY(clock_gettime, CLOCK_MONOTONIC, &before), TRY(clock_gettime, 99, &after);
    TRY(clock_getres, CLOCK_MONOTONIC, &after), SEE(after.tv_sec), TRY(clock_getres, 99, &after);
    TRY(nanosleep, &brief), TRY(nanosleep, &wrong), TRY(nanosleep, &negative), TRY(nanosleep, BAD);
    TRY(clock_nanosleep, CLOCK_MONOTONIC, TIMER_ABSTIME, &before), TRY(clock_nanosleep, 99, 0, &brief);
    TRY(clock_nanosleep, CLOCK_MONOTONIC_RAW, 0, &brief), clock_gettime(CLOCK_MONOTONIC, &after);
    SEE((after.tv_sec - before.tv_sec) * 1000000000 + after.tv_nsec - before.tv_nsec >= brief.tv_nsec);
    TRY(gettimeofday, &day), TRY(gettimeofday, 0), SEE(labs(syscall(SYS_time, 0) - day.tv_sec) < 60);

    struct itimerspec soon = {zero, brief}, late = {{5, 0}, {900, 0}}, bad = {zero, wrong}, left;
    uint64_t expirations;
    TRY(timerfd_create, 99, 0), TRY(timerfd_create, CLOCK_MONOTONIC, ODD);
    int timer = TRY(timerfd_create, CLOCK_MONOTONIC, 0);
    TRY(timerfd_settime, timer, 0, &bad), TRY(timerfd_settime, timer, ODD, &soon), TRY(timerfd_settime, 1, 0, &soon);
    TRY(timerfd_settime, timer, 0, &late), TRY(timerfd_gettime, timer, &left), TRY(timerfd_gettime, SHUT, &left);
    SEE(left.it_interval.tv_sec), SEE(left.it_value.tv_sec > 800);
    TRY(timerfd_settime, timer, 0, &soon), TRY(read, timer, &expirations, 8), SEE(expirations);

    int id;
    long alarms = 1L << (SIGALRM - 1), none = 0;
    siginfo_t information;
    struct itimerval interval = {{0, 0}, {0, 1000}}, refused = {{0, 0}, {0, 1000000}};
    TRY(rt_sigprocmask, SIG_BLOCK, &alarms, 0, 8), handle(SIGALRM, 0);
    TRY(alarm, 900), SEE(alarm(0) > 800), TRY(setitimer, 9, &interval), TRY(setitimer, ITIMER_REAL, &refused);
    TRY(setitimer, ITIMER_REAL, &interval), TRY(rt_sigsuspend, &none, 8);
    TRY(getitimer, ITIMER_REAL, &interval), SEE(interval.it_value.tv_usec), TRY(getitimer, 9, &interval);
    TRY(timer_create, 99, 0, &id), TRY(timer_create, CLOCK_MONOTONIC, 0, &id), TRY(timer_settime, id, 0, &bad);
    TRY(timer_settime, id, 0, &soon), TRY(rt_sigtimedwait, &alarms, &information, 0, 8), SEE(information.si_code);
    TRY(timer_gettime, id, &left), SEE(left.it_value.tv_nsec), TRY(timer_getoverrun, id), TRY(timer_delete, id);
    TRY(timer_delete, id), TRY(timer_gettime, id, &left), TRY(timer_getoverrun, id), TRY(timer_settime, id, 0, &soon);
}

static void futexes(void) {
    static unsigned words[2];
    long head, size;
    TRY(futex, words, FUTEX_WAIT, 1), TRY(futex, (char *)words + 1, FUTEX_WAIT, 0), TRY(futex, BAD, FUTEX_WAIT, 0);
    TRY(futex, words, FUTEX_WAIT, 0, &wrong), TRY(futex, words, FUTEX_WAIT, 0, &negative);
    TRY(futex, words, FUTEX_WAIT, 0, BAD), TRY(futex, words, FUTEX_WAIT_PRIVATE, 0, &brief);
    TRY(futex, words, FUTEX_WAIT_BITSET, 0, &brief, 0, 1), TRY(futex, words, FUTEX_WAIT_BITSET, 0, &brief, 0, 0);
    TRY(futex, words, FUTEX_WAKE, 1), TRY(futex, BAD, FUTEX_WAKE, 1), TRY(futex, BAD, FUTEX_WAKE_PRIVATE, 1);
    TRY(futex, words, FUTEX_WAKE | FUTEX_CLOCK_REALTIME, 1), TRY(futex, words, 99), TRY(futex, words, FUTEX_WAKE_BITSET, 1);
    TRY(futex, words, FUTEX_REQUEUE, 1, 1, words + 1), TRY(futex, words, FUTEX_REQUEUE, -1, 1, words + 1);
    TRY(futex, words, FUTEX_CMP_REQUEUE, 1, 1, words + 1, 1), TRY(futex, words, FUTEX_CMP_REQUEUE, 1, 1, words + 1, 0);
    for (int operation = 0; operation < 6; operation++)
        TRY(futex, words, FUTEX_WAKE_OP, 1, 1, words + 1, FUTEX_OP(operation, (5 + operation), 0, 0)), SEE(words[1]);
    TRY(futex, words, FUTEX_UNLOCK_PI), TRY(futex, words, FUTEX_LOCK_PI), SEE(words[0] == (unsigned)gettid());
    TRY(futex, words, FUTEX_TRYLOCK_PI), TRY(futex, words, FUTEX_UNLOCK_PI), SEE(words[0]);
    TRY(get_robust_list, 0, &head, &size), SEE(size), TRY(get_robust_list, NOBODY, &head, &size);
    TRY(set_robust_list, head, 8), TRY(set_robust_list, head, size);
}

/* It ends through SYS_exit. */
static void *thread(void *result) {
    *(long *)result = syscall(SYS_gettid) != syscall(SYS_getpid);
    return 0;
}

static void processes(void) {
    static int changed;
    int status, ends[2];
    siginfo_t information;
    long parent = getpid(), child, differs;
    TRY(wait4, -1, &status, 0), TRY(wait4, -1, &status, 0x100), TRY(waitid, P_ALL, 0, &information, 0);
    TRY(clone, CLONE_THREAD), TRY(clone, CLONE_SIGHAND), SEE(syscall(SYS_clone3, text, 8));
    volatile int *shared = mmap(0, PAGE, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    int *block = calloc(1, sizeof *block);
    TRY(pipe, ends);
    for (int i = 1; i <= 2; i++) {
        changed = *block = i;
        if (!(child = i == 1 ? fork() : syscall(SYS_fork))) {
            *shared = changed + *block, changed = *block = 9;
            syscall(SYS_exit_group, read(ends[0], text, 1) + (syscall(SYS_getppid) == parent));
        }
        TRY(wait4, child, &status, WNOHANG), TRY(write, ends[1], "a", 1);
        TRY(waitid, P_PID, child, &information, WEXITED | WNOWAIT), SEE(information.si_code), SEE(information.si_status);
        SEE(waitpid(child, &status, 0) == child), SEE(status), SEE(*shared), SEE(changed + *block);
    }
    if (!(child = fork())) syscall(SYS_pause), _exit(1);
    TRY(kill, child, SIGTERM), SEE(wait(&status) == child), SEE(status), TRY(kill, child, 0);
    pthread_t other;
    pthread_create(&other, 0, thread, &differs), pthread_join(other, 0), SEE(differs);
    SEE(syscall(SYS_set_tid_address, &status) == parent);
}

static void settings(void) {
    long mask[128] = {0}, pointer, parameter = 0;
    unsigned processor, node;
    SEE(syscall(SYS_getuid) == syscall(SYS_geteuid)), SEE(syscall(SYS_getgid) == syscall(SYS_getegid));
    SEE(syscall(SYS_getpgrp) == syscall(SYS_getpgid, 0)), SEE(syscall(SYS_getsid, getpid()) == syscall(SYS_getsid, 0));
    TRY(getpgid, NOBODY), TRY(getsid, NOBODY), SEE(syscall(SYS_io_uring_setup, 0, 0));
    TRY(arch_prctl, 0x1003, &pointer), SEE(pointer == (long)pthread_self()), TRY(arch_prctl, 9);
    TRY(sched_yield), TRY(sched_setaffinity, 0, sizeof mask, mask), TRY(sched_getaffinity, 0, 1, mask);
    TRY(sched_getaffinity, NOBODY, sizeof mask, mask), SEE(syscall(SYS_sched_getaffinity, 0, sizeof mask, mask) > 0);
    TRY(getcpu, &processor, &node), SEE(CPU_ISSET(processor, (cpu_set_t *)mask)), TRY(sched_setaffinity, 0, sizeof mask, mask);
    for (int policy = 0; policy < 5; policy++) TRY(sched_get_priority_min, policy), TRY(sched_get_priority_max, policy);
    TRY(sched_setscheduler, 0, SCHED_BATCH, &parameter), TRY(sched_setscheduler, 0, SCHED_FIFO, &parameter);
    TRY(sched_getscheduler, 0), TRY(sched_getscheduler, -1), TRY(sched_getparam, 0, &parameter), TRY(sched_getparam, 0, 0);
    TRY(sched_setparam, 0, &parameter), parameter = 1, TRY(sched_setparam, 0, &parameter);
    TRY(setpriority, PRIO_PROCESS, 0, 25), TRY(getpriority, PRIO_PROCESS, 0), TRY(getpriority, 9, 0), TRY(setpriority, 9, 0, 0);
    TRY(prctl, PR_GET_NAME, text), SEE(word(text)), TRY(prctl, PR_SET_NAME, "a name that is too long");
    TRY(prctl, PR_GET_NAME, text), SEE(word(text + 8)), TRY(prctl, 0), TRY(prctl, PR_SET_DUMPABLE, 9);
    TRY(prctl, PR_SET_TIMERSLACK, 7), TRY(prctl, PR_GET_TIMERSLACK);
    struct rlimit limit = {4, 64}, inverted = {9, 8};
    TRY(setrlimit, RLIMIT_NOFILE, &inverted), TRY(setrlimit, RLIMIT_NOFILE, &limit), TRY(dup, 1), TRY(dup, 1);
    TRY(getrlimit, 99, &limit), TRY(getrlimit, RLIMIT_NOFILE, &limit), SEE(limit.rlim_cur), limit.rlim_cur = 64;
    TRY(prlimit64, 0, RLIMIT_NOFILE, &limit, &inverted), SEE(inverted.rlim_max), TRY(prlimit64, 0, RLIMIT_CORE, BAD);
    TRY(getrandom, text, 8, 0), TRY(getrandom, text + 8, 8, GRND_NONBLOCK), SEE(word(text) != word(text + 8));
    TRY(getrandom, text, 8, ODD), TRY(getrandom, BAD, 8, 0);
    TRY(uname, text), SEE(word(text)), TRY(uname, BAD), TRY(sysinfo, text), TRY(sysinfo, BAD);
    TRY(getrusage, RUSAGE_SELF, text), TRY(getrusage, 9, text), SEE(syscall(SYS_times, text) != -1), TRY(times, BAD);
}

int main(int argc, char **argv) {
#define PART(name) {#name, name}
    static const struct { const char *name; void (*run)(void); } parts[] = {
        PART(names), PART(contents), PART(streams), PART(polling), PART(memory),
        PART(signals), PART(clocks), PART(futexes), PART(processes), PART(settings),
    };
    closefrom(3);
    for (size_t i = 0; i < sizeof parts / sizeof *parts; i++) {
        if (argc < 2) puts(parts[i].name);
        else if (!strcmp(argv[1], parts[i].name)) parts[i].run();
    }
    if (argc < 3) return fwrite(results, sizeof *results, count, stdout) != count;
    static struct result expected[sizeof results / sizeof *results];
    int differs = read(open(argv[2], O_RDONLY), expected, sizeof expected) != (long)(count * sizeof *results);
    for (struct result *got = results, *real = expected; got < results + count; got++, real++) {
        if (!memcmp(got, real, sizeof *got)) continue;
        printf("line %ld (%ld): %ld, errno %ld; ", got->line, got - results, got->value, got->error);
        printf("natively line %ld: %ld, errno %ld\n", real->line, real->value, real->error);
        differs = 1;
    }
    return differs;
}
