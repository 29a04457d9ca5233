// Blocks that are reached at exit, or with a second argument are not. The first names the case.
#include <pthread.h>
#include <stdatomic.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

struct node {
  struct node *volatile next;
  atomic_int owners;
};

static int broken;
static void *volatile global;
static __thread void *volatile local;
static atomic_int is_ready;

static struct node *new_node(struct node *next) {
  struct node *node = malloc(sizeof *node);
  node->next = next;
  node->owners = 2;
  return node;
}

static void *release(void *shared) {
  struct node *node = shared;
  if (broken ? node->owners == 1 : node->owners-- == 1)
    free(node);
  else if (broken)
    node->owners--;
  return NULL;
}

static void *keep_locally(void *unused) {
  local = malloc(8);
  if (!broken) free(local);
  return unused;
}

static void *hold_for_ever(void *unused) {
  void *volatile held = malloc(5000);
  if (broken) held = NULL;
  is_ready = 1;
  static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
  static pthread_cond_t never = PTHREAD_COND_INITIALIZER;
  pthread_mutex_lock(&lock);
  pthread_cond_wait(&never, &lock);
  free(held);
  return unused;
}

static void *look(void *blocks) {
  for (int i = 0; i < 40; i++) (void)((void *volatile *)blocks)[i];
  return NULL;
}

static __attribute__((noinline)) void run(const char *name) {
  pthread_t other;
  if (!strcmp(name, "list")) {
    global = new_node(new_node(new_node(NULL)));
  } else if (!strcmp(name, "ring")) {
    struct node *last = new_node(NULL);
    global = last->next = new_node(last);
  } else if (!strcmp(name, "tagged")) {
    global = (void *)((uintptr_t)malloc(100000) + 50001 + (7ull << 48));
  } else if (!strcmp(name, "count")) {
    struct node *node = new_node(NULL);
    pthread_create(&other, NULL, release, node);
    release(node);
    pthread_join(other, NULL);
  } else if (!strcmp(name, "thread-local")) {
    pthread_create(&other, NULL, keep_locally, NULL);
    pthread_join(other, NULL);
  } else if (!strcmp(name, "lent")) {
    void *blocks[40] = {malloc(8)};
    for (int i = 1; i < 40; i++) blocks[i] = blocks[0];
    pthread_create(&other, NULL, look, blocks);
    pthread_join(other, NULL);
    if (!broken) free(blocks[0]);
  } else if (!strcmp(name, "exit")) {
    void *volatile held = malloc(8);
    exit(held == NULL);
  } else if (!strcmp(name, "daemon")) {
    pthread_create(&other, NULL, hold_for_ever, NULL);
    while (!is_ready) usleep(1);
  }
}

int main(int count, char **words) {
  broken = count > 2;
  run(words[1]);
  if (broken) global = NULL;
}
