// The main thread stores, does what the argument names, and loads what another thread stores.
#include <assert.h>
#include <emmintrin.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static volatile int own, watched;
static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static struct box { volatile int unused, watched; } *box;
static int answers;

static void *writer(void *unused) {
  while (answers && !own) {}
  if (box) box->watched = 1;
  else watched = 1;
  return unused;
}

__attribute__((noinline)) static int look(void) { return watched; }

int main(int count, char **arguments) {
#define IS(name) (count > 1 && !strcmp(arguments[1], name))
  int on_stack = IS("stack"), enters = IS("kernel"), locks = IS("mutex"), streams = IS("stream");
  int calls = IS("call"), fails = IS("fails");
  answers = IS("answer");
  if (IS("heap")) box = calloc(1, sizeof *box);
  pthread_t thread;
  pthread_create(&thread, 0, writer, 0);

  volatile int local = 0, *target = on_stack ? &local : box ? malloc(sizeof local) : &own;
  if (streams) _mm_stream_si32((int *)target, 1), _mm_mfence();
  else *target = 1;
  if (enters) getppid();
  if (locks) pthread_mutex_lock(&mutex), pthread_mutex_unlock(&mutex);
  int seen = calls ? look() : box ? box->watched : watched;
  assert(seen || !fails);
  return pthread_join(thread, 0);
}
