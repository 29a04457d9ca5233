// A long trace with an early cause: `limit` is lowered, and many turns later that matters.
#include <assert.h>
#include <pthread.h>
#include <stdatomic.h>

enum { TURNS = 60 };
atomic_int turn, limit = TURNS;
union { volatile long whole; volatile int half[2]; } score;

static void play(int side) {
  for (int own = side; own < TURNS; own += 2) {
    while (turn != own) {}
    if (own == 5) limit = TURNS - 1;
    score.half[side]++;
    turn = own + 1;
  }
}

static void *partner(void *unused) {
  play(1);
  return unused;
}

int main(void) {
  pthread_t thread;
  pthread_create(&thread, 0, partner, 0);
  play(0);
  pthread_join(thread, 0);
  assert(score.whole == 0 || turn <= limit);
}
