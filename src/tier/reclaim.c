#include "hearth/tier/reclaim.h"

#include "hearth/tier/family.h"
#include "hearth/tier/lazyfree.h"

/* Below these, handing over to the thread costs more than freeing. */
enum {
    LAZY_REPLY = 64 * 1024,
    LAZY_COUNT = 64
};

/* An array on its way out. If it was a table's, its elements are chains of entries. */
struct remains {
    struct remains *next;
    struct array array;
    size_t element_size;
    bool has_chains;
};

static void add_remains(struct reclaim *reclaim, struct array *array, size_t element_size,
                        bool has_chains)
{
    if (array->length == 0)
        return;
    struct remains *remains = memory_allocate(sizeof *remains);
    *remains = (struct remains){reclaim->remains, *array, element_size, has_chains};
    reclaim->remains = remains;
    reclaim->memory += array->memory;
    *array = (struct array){0};
}

static void add_chains(struct reclaim *reclaim, struct table *table, size_t family_memory)
{
    reclaim->memory += table->entry_memory + family_memory;
    add_remains(reclaim, &table->buckets, sizeof(struct entry *), true);
    *table = (struct table){0};
}

static struct entry *take_entry(struct reclaim *reclaim, struct entry **chain)
{
    struct entry *entry = *chain;
    *chain = entry->next;
    reclaim->memory -= memory_size(entry) + family_memory(entry);
    return entry;
}

static void step_remains(struct reclaim *reclaim)
{
    struct remains *remains = reclaim->remains;
    struct array *array = &remains->array;
    void *last = array_at(array, array->length - 1, remains->element_size);
    if (remains->has_chains && *(struct entry **)last) {
        struct entry *entry = take_entry(reclaim, last);
        if (entry->is_family)
            add_chains(reclaim, &family_of(entry)->variants, 0);
        free(entry);
        return;
    }
    reclaim->memory -= array->memory;
    if (remains->has_chains)
        array_pop(array, remains->element_size);
    else
        array_pop_page(array, remains->element_size);
    reclaim->memory += array->memory;
    if (array->length == 0) {
        reclaim->remains = remains->next;
        free(remains);
    }
}

void reclaim_finish(struct reclaim *reclaim)
{
    while (reclaim->remains)
        step_remains(reclaim);
}

static void release_in_background(void *reclaim)
{
    reclaim_finish(reclaim);
    free(reclaim);
}

void reclaim_add_table(struct reclaim *reclaim, struct table *table, size_t family_memory,
                       bool lazy)
{
    bool few = table->count < LAZY_COUNT && family_memory == 0;
    if (few && (!lazy || table->entry_memory < LAZY_REPLY)) {
        struct reclaim at_once = {0};
        add_chains(&at_once, table, 0);
        reclaim_finish(&at_once);
    } else if (lazy) {
        struct reclaim *background = memory_zeroed(1, sizeof *background);
        add_chains(background, table, family_memory);
        lazyfree_submit(release_in_background, background);
    } else {
        add_chains(reclaim, table, family_memory);
    }
}

void reclaim_add_array(struct reclaim *reclaim, struct array *array, size_t element_size)
{
    if (array->length && array->length * element_size <= ARRAY_PAGE)
        array_pop_page(array, element_size);
    add_remains(reclaim, array, element_size, false);
}

void reclaim_add_entry(struct reclaim *reclaim, struct entry *entry, bool lazy)
{
    if (entry->is_family)
        reclaim_add_table(reclaim, &family_of(entry)->variants, 0, lazy);
    if (lazy && entry->reply_length >= LAZY_REPLY)
        lazyfree_submit(free, entry);
    else
        free(entry);
}

void reclaim_step(struct reclaim *reclaim)
{
    if (reclaim->remains)
        step_remains(reclaim);
}
