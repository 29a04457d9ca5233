/* A record in a file that libpmem maps. It must be durable before the flag that vouches for it. */
#include <assert.h>
#include <libpmem.h>
#include <string.h>

struct pool {
    _Alignas(64) char record[24];
    _Alignas(64) long valid;
};

static const char text[] = "a durable record";

static struct pool *open_pool(void) {
    struct pool *pool = pmem_map_file("pool", sizeof *pool, PMEM_FILE_CREATE, 0600, NULL, NULL);
    assert(pool);
    return pool;
}

void recover(void) {
    struct pool *pool = open_pool();
    assert(!pool->valid || strcmp(pool->record, text) == 0);
}

int main(void) {
    struct pool *pool = open_pool();
    strcpy(pool->record, text);
#ifdef FIX
    pmem_persist(pool->record, sizeof text);
#endif
    pool->valid = 1;
    pmem_persist(&pool->valid, sizeof pool->valid);
    return pmem_unmap(pool, sizeof *pool);
}
