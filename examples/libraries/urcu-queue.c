/* Two producers add to liburcu's wait-free queue while the main thread takes from it. */
#define _LGPL_SOURCE
#include <assert.h>
#include <pthread.h>
#include <urcu/wfcqueue.h>

static struct cds_wfcq_head head;
static struct cds_wfcq_tail tail;
static struct item {
    struct cds_wfcq_node link;
    long value;
} items[2];

static void *produce(void *me) {
    struct item *item = &items[(long)me];
    cds_wfcq_node_init(&item->link);
    item->value = (long)me + 1;
    cds_wfcq_enqueue(&head, &tail, &item->link);
    return NULL;
}

int main(void) {
    pthread_t threads[2];
    long sum = 0;
    cds_wfcq_init(&head, &tail);
    for (long i = 0; i < 2; i++) pthread_create(&threads[i], NULL, produce, (void *)i);
    for (int taken = 0; taken < 2;) {
        struct item *item = (struct item *)__cds_wfcq_dequeue_blocking(&head, &tail);
        if (item) sum += item->value, taken++;
    }
    for (int i = 0; i < 2; i++) pthread_join(threads[i], NULL);
    assert(sum == 3 && cds_wfcq_empty(&head, &tail));
    return 0;
}
