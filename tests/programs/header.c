// Uses of tso.h. The first argument names the case, and a second one breaks it.
#include <assert.h>
#include <pthread.h>
#include <string.h>

#include <tso.h>

static int broken;
static volatile int x, y, seen, never;

static void choose(void) {
  unsigned first = tso_choose(7), second = tso_choose(300);
  assert(first < 7 && second < 300 && tso_choose(0) == 0 && tso_choose(1) == 0);
  assert(!broken || first != 6 || second != 299);
}

static void assume(void) {
  unsigned value = tso_choose(10);
  tso_assume(value % 2 == 0 || broken);
  assert(value != 7);
}

static void *store_then_load(void *unused) {
  y = 1;
  tso_choose(2);
  if (!broken) __sync_synchronize();
  seen = x;
  return unused;
}

// A request must not drain the write buffer.
static void no_fence(void) {
  pthread_t other;
  pthread_create(&other, NULL, store_then_load, NULL);
  x = 1;
  __sync_synchronize();
  int mine = y;
  pthread_join(other, NULL);
  assert(mine || seen);
}

// Being dropped is no way out of the loop.
static void hidden_hang(void) {
  while (!never) {
    unsigned value = tso_choose(3);
    tso_assume(value != 1);
    if (value == 2 && !broken) break;
  }
}

static void *set_x(void *unused) {
  x = 1;
  return unused;
}

// The thread that waits for a dropped one does not hang.
static void dropped_thread(void) {
  pthread_t other;
  pthread_create(&other, NULL, set_x, NULL);
  tso_assume(x == 1);
  pthread_join(other, NULL);
  while (broken && !never) {
  }
}

int main(int count, char **words) {
  broken = count > 2;
  if (!strcmp(words[1], "choose")) choose();
  if (!strcmp(words[1], "assume")) assume();
  if (!strcmp(words[1], "no-fence")) no_fence();
  if (!strcmp(words[1], "hidden-hang")) hidden_hang();
  if (!strcmp(words[1], "dropped-thread")) dropped_thread();
  if (!strcmp(words[1], "vacuous")) tso_assume(tso_choose(3) > 5);
  if (!strcmp(words[1], "too-many")) tso_choose(-1u);
  if (!strcmp(words[1], "running")) return tso_running() ? 0 : 40 + tso_choose(9);
}
