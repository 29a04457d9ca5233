/* Two producers and two consumers pass two items through Concurrency Kit's ring. */
#include <assert.h>
#include <ck_ring.h>
#include <pthread.h>

static ck_ring_t ring;
static ck_ring_buffer_t slots[4];

static void *produce(void *item) {
    assert(ck_ring_enqueue_mpmc(&ring, slots, item));
    return NULL;
}

static void *consume(void *item) {
    while (!ck_ring_dequeue_mpmc(&ring, slots, &item)) ck_pr_stall();
    return item;
}

int main(void) {
    pthread_t threads[4];
    long sum = 0;
    ck_ring_init(&ring, 4);
    for (long i = 0; i < 4; i++)
        pthread_create(&threads[i], NULL, i < 2 ? produce : consume, (void *)(i + 1));
    for (int i = 0; i < 4; i++) {
        void *item;
        pthread_join(threads[i], &item);
        sum += (long)item;
    }
    assert(sum == 3);
    return 0;
}
