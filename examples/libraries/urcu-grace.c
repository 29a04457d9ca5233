/* A reader follows a pointer that a writer replaces, and frees after one of liburcu's grace
   periods. Link with -lurcu-mb. */
#define _LGPL_SOURCE
#include <assert.h>
#include <pthread.h>
#include <stdlib.h>
#include <urcu/urcu-mb.h>

static int *current;

static int *boxed(int value) {
    int *box = malloc(sizeof *box);
    *box = value;
    return box;
}

static void *reader(void *arg) {
    urcu_mb_register_thread();
    urcu_mb_read_lock();
    assert(*rcu_dereference(current) > 0);
    urcu_mb_read_unlock();
    urcu_mb_unregister_thread();
    return arg;
}

int main(void) {
    pthread_t thread;
    int *old = current = boxed(1);
    pthread_create(&thread, NULL, reader, NULL);
    rcu_assign_pointer(current, boxed(2));
    urcu_mb_synchronize_rcu();
    free(old);
    pthread_join(thread, NULL);
    return 0;
}
