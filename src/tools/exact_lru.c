#include "exact_lru.h"

#include "hearth/base/list.h"

struct node {
    struct list recency;
    struct node *next;
    uint64_t hash;
};

struct exact_lru {
    struct list recency; /* least recent first */
    struct node **buckets;
    struct node *nodes;
    size_t count;
    size_t capacity;
};

struct exact_lru *exact_lru_create(size_t capacity)
{
    struct exact_lru *lru = memory_allocate(sizeof *lru);
    *lru = (struct exact_lru){.buckets = memory_zeroed(capacity, sizeof(struct node *)),
                              .nodes = memory_zeroed(capacity, sizeof(struct node)),
                              .capacity = capacity};
    list_init(&lru->recency);
    return lru;
}

void exact_lru_destroy(struct exact_lru *lru)
{
    free(lru->buckets);
    free(lru->nodes);
    free(lru);
}

static struct node **find(const struct exact_lru *lru, uint64_t hash)
{
    struct node **link = &lru->buckets[hash % lru->capacity];
    while (*link && (*link)->hash != hash)
        link = &(*link)->next;
    return link;
}

static struct node *take_node(struct exact_lru *lru)
{
    if (lru->count < lru->capacity)
        return &lru->nodes[lru->count++];
    struct node *oldest = CONTAINER_OF(lru->recency.next, struct node, recency);
    list_remove(&oldest->recency);
    *find(lru, oldest->hash) = oldest->next;
    return oldest;
}

bool exact_lru_access(struct exact_lru *lru, uint64_t hash)
{
    struct node *node = *find(lru, hash);
    bool hit = node != NULL;
    if (hit) {
        list_remove(&node->recency);
    } else {
        node = take_node(lru);
        *node = (struct node){.hash = hash};
        *find(lru, hash) = node;
    }
    list_append(&lru->recency, &node->recency);
    return hit;
}
