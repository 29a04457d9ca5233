// Faults whose traces each need one thing to be readable. The argument names the case.
#include <assert.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

#include "vendor/tally/tally.h"

static pthread_t other;
static void start(void *(*body)(void *)) { pthread_create(&other, 0, body, 0); }

struct account {
  long id;
  struct { volatile int balance, limit; } funds[2];
};
static struct account *volatile account;

static void *deposit(void *unused) {
  account->funds[1].balance += 5;
  return unused;
}

static void fields(void) {
  account = calloc(1, sizeof(struct account));
  start(deposit);
  deposit(0);
  pthread_join(other, 0);
  assert(account->funds[1].balance == 10);
}

static volatile union { long whole; int halves[2]; } pair;
static volatile union { int count; float ratio; } either;

static void *fill(void *unused) {
  pair.halves[0] = 1;
  either.ratio = 1;
  return unused;
}

static void unions(void) {
  start(fill);
  pthread_join(other, 0);
  assert(pair.whole == 0 || either.count == 0);
}

static int *volatile published;

static void *publish(void *unused) {
  published = calloc(1, sizeof(int));
  return unused;
}

static void early(void) {
  start(publish);
  volatile int *seen = published;
  *seen = 1;
}

static atomic_int ready;

static void *announce(void *unused) {
  ready = 1;
  return unused;
}

static void spin(void) {
  start(announce);
  int tries = 0;
  while (tries < 40 && !ready) tries++;
  assert(tries < 40);
}

static pthread_mutex_t left = PTHREAD_MUTEX_INITIALIZER, right = PTHREAD_MUTEX_INITIALIZER;

static void take(pthread_mutex_t *first, pthread_mutex_t *second) {
  pthread_mutex_lock(first);
  pthread_mutex_lock(second);
  pthread_mutex_unlock(second);
  pthread_mutex_unlock(first);
}

static void *take_backwards(void *unused) {
  take(&right, &left);
  return unused;
}

static void deadlock(void) {
  start(take_backwards);
  take(&left, &right);
}

static struct tally votes;

static void *vote(void *unused) {
  tally_add(&votes);
  return unused;
}

static void header(void) {
  start(vote);
  vote(0);
  pthread_join(other, 0);
  assert(votes.count == 2);
}

static void overflow(void) {
  volatile long *volatile table = malloc(32);
  table[-2] = 1;
}

static void protected(void) {
  volatile char *pages = mmap(0, 8192, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  pages[4100] = 1;
}

static volatile char lines[128] __attribute__((aligned(64)));

static void *straddle(void *unused) {
  lines[63] = 1;
  lines[64] = 1;
  return unused;
}

static void torn(void) {
  start(straddle);
  long both;
  __asm__ volatile("movq 60(%1), %0" : "=r"(both) : "r"(lines) : "memory");
  assert(both != 1l << 32);
}

static struct { volatile int *volatile slot, is_taken; } loan;

static void *borrow(void *unused) {
  while (!loan.slot) {}
  loan.is_taken = 1;
  loan.slot[1] = 1;
  return unused;
}

__attribute__((noinline)) static void lend(void) {
  volatile int cells[2] = {0};
  loan.slot = cells;
  while (!loan.is_taken) {}
}

static void returned(void) {
  start(borrow);
  lend();
  ready = 1;
  pthread_join(other, 0);
}

int main(int count, char **arguments) {
  static const struct { const char *name; void (*run)(void); } cases[] = {
      {"fields", fields}, {"unions", unions},     {"early", early},
      {"spin", spin},     {"deadlock", deadlock}, {"header", header},
      {"torn", torn},     {"overflow", overflow}, {"protected", protected},
      {"returned", returned},
  };
  for (size_t at = 0; at < sizeof cases / sizeof *cases; at++)
    if (count > 1 && !strcmp(arguments[1], cases[at].name)) cases[at].run();
}
