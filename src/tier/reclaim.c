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

static void add_remains(struct disposal *disposal, struct array *array, size_t element_size,
                        bool has_chains)
{
    if (array->length == 0)
        return;
    struct remains *remains = memory_allocate(sizeof *remains);
    *remains = (struct remains){disposal->remains, *array, element_size, has_chains};
    disposal->remains = remains;
    disposal->memory += array->memory;
    *array = (struct array){0};
}

static void add_chains(struct disposal *disposal, struct table *table, size_t family_memory)
{
    disposal->memory += table->entry_memory + family_memory;
    add_remains(disposal, &table->buckets, sizeof(struct entry *), true);
    *table = (struct table){0};
}

static struct entry *take_entry(struct disposal *disposal, struct entry **chain)
{
    struct entry *entry = *chain;
    *chain = entry->next;
    disposal->memory -= memory_size(entry) + family_memory(entry);
    return entry;
}

static void step_remains(struct disposal *disposal)
{
    struct remains *remains = disposal->remains;
    struct array *array = &remains->array;
    void *last = array_at(array, array->length - 1, remains->element_size);
    if (remains->has_chains && *(struct entry **)last) {
        struct entry *entry = take_entry(disposal, last);
        if (entry->is_family)
            add_chains(disposal, &family_of(entry)->variants, 0);
        free(entry);
        return;
    }
    disposal->memory -= array->memory;
    if (remains->has_chains)
        array_pop(array, remains->element_size);
    else
        array_pop_page(array, remains->element_size);
    disposal->memory += array->memory;
    if (array->length == 0) {
        disposal->remains = remains->next;
        free(remains);
    }
}

static void finish_remains(struct disposal *disposal)
{
    while (disposal->remains)
        step_remains(disposal);
}

static void release_in_background(void *disposal)
{
    finish_remains(disposal);
    free(disposal);
}

void disposal_add_table(struct disposal *disposal, struct table *table, size_t family_memory,
                        bool lazy)
{
    bool few = table->count < LAZY_COUNT && family_memory == 0;
    if (few && (!lazy || table->entry_memory < LAZY_REPLY)) {
        struct disposal at_once = {0};
        add_chains(&at_once, table, 0);
        finish_remains(&at_once);
    } else if (lazy) {
        struct disposal *background = memory_zeroed(1, sizeof *background);
        add_chains(background, table, family_memory);
        lazyfree_submit(release_in_background, background);
    } else {
        add_chains(disposal, table, family_memory);
    }
}

void disposal_add_array(struct disposal *disposal, struct array *array, size_t element_size)
{
    if (array->length && array->length * element_size <= ARRAY_PAGE)
        array_pop_page(array, element_size);
    add_remains(disposal, array, element_size, false);
}

void disposal_add_entry(struct disposal *disposal, struct entry *entry, bool lazy)
{
    if (entry->is_family)
        disposal_add_table(disposal, &family_of(entry)->variants, 0, lazy);
    if (lazy && entry->reply_length >= LAZY_REPLY)
        lazyfree_submit(free, entry);
    else
        free(entry);
}

void disposal_defer_entry(struct disposal *disposal, struct entry *entry)
{
    entry->next = disposal->deferred;
    disposal->deferred = entry;
    disposal->memory += memory_size(entry) + family_memory(entry);
}

void disposal_step(struct disposal *disposal, bool lazy)
{
    if (disposal->deferred)
        disposal_add_entry(disposal, take_entry(disposal, &disposal->deferred), lazy);
    else if (disposal->remains)
        step_remains(disposal);
}

void disposal_finish(struct disposal *disposal)
{
    while (disposal_is_pending(disposal))
        disposal_step(disposal, false);
}
