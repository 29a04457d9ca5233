/* Three threads each pop a node from Concurrency Kit's stack, own it, and push it back. */
#include <assert.h>
#include <ck_stack.h>
#include <pthread.h>

enum { THREADS = 3 };

static ck_stack_t stack CK_CC_ALIGN(16);
static struct node {
    ck_stack_entry_t link;
    int owners;
} nodes[THREADS];

static void *borrow(void *arg) {
    struct node *node = (struct node *)ck_stack_pop_mpmc(&stack);
    assert(node && ck_pr_faa_int(&node->owners, 1) == 0);
    ck_pr_dec_int(&node->owners);
    ck_stack_push_mpmc(&stack, &node->link);
    return arg;
}

int main(void) {
    pthread_t threads[THREADS];
    for (int i = 0; i < THREADS; i++) ck_stack_push_spnc(&stack, &nodes[i].link);
    for (int i = 0; i < THREADS; i++) pthread_create(&threads[i], NULL, borrow, NULL);
    for (int i = 0; i < THREADS; i++) pthread_join(threads[i], NULL);
    for (int i = 0; i < THREADS; i++) assert(ck_stack_pop_npsc(&stack));
    assert(CK_STACK_ISEMPTY(&stack));
    return 0;
}
