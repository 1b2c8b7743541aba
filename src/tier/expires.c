#include "hearth/tier/expires.h"

/* Four children share a cache line or two, and halve the entries that a move has to update. */
enum {
    CHILDREN = 4
};

static void place(struct expires *expires, size_t index, struct expiry expiry)
{
    *expires_at(expires, index) = expiry;
    expiry.key->position = (index + 1) & ENTRY_MAX_POSITION;
}

static size_t rise(struct expires *expires, size_t hole, uint64_t deadline)
{
    while (hole > 0) {
        size_t parent = (hole - 1) / CHILDREN;
        if (expires_at(expires, parent)->deadline <= deadline)
            break;
        place(expires, hole, *expires_at(expires, parent));
        hole = parent;
    }
    return hole;
}

static size_t sink(struct expires *expires, size_t hole, uint64_t deadline)
{
    size_t count = expires_count(expires);
    for (size_t first; (first = hole * CHILDREN + 1) < count;) {
        size_t soonest = first;
        for (size_t child = first + 1; child < first + CHILDREN && child < count; child++)
            if (expires_at(expires, child)->deadline < expires_at(expires, soonest)->deadline)
                soonest = child;
        if (expires_at(expires, soonest)->deadline >= deadline)
            break;
        place(expires, hole, *expires_at(expires, soonest));
        hole = soonest;
    }
    return hole;
}

static void settle(struct expires *expires, size_t hole, struct expiry expiry)
{
    place(expires, sink(expires, rise(expires, hole, expiry.deadline), expiry.deadline), expiry);
}

static void withdraw(struct expires *expires, struct entry *key)
{
    size_t hole = (size_t)key->position - 1;
    struct expiry last = *expires_at(expires, expires_count(expires) - 1);
    array_pop(&expires->heap, sizeof last);
    key->position = 0;
    if (last.key != key)
        settle(expires, hole, last);
}

void expires_set(struct expires *expires, struct entry *key, uint64_t deadline)
{
    struct expiry expiry = {deadline, key};
    if (deadline == NEVER) {
        if (key->position)
            withdraw(expires, key);
    } else if (key->position) {
        settle(expires, (size_t)key->position - 1, expiry);
    } else {
        array_push(&expires->heap, sizeof expiry);
        settle(expires, expires_count(expires) - 1, expiry);
    }
}
