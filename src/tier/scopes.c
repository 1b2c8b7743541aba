#include "hearth/tier/scopes.h"

#include "hearth/base/memory.h"

static void release(struct scopes *scopes, uint16_t number)
{
    scopes->items[number] = (struct tier_scope){.next_free = scopes->first_free};
    scopes->first_free = number;
}

static void grow(struct scopes *scopes)
{
    size_t old_count = scopes->count;
    scopes->count = old_count ? 2 * old_count : 8;
    scopes->items = memory_resize(scopes->items, scopes->count * sizeof *scopes->items);
    scopes->memory = memory_size(scopes->items);
    scopes->items[0] = (struct tier_scope){0};
    for (size_t number = scopes->count - 1; number > 0 && number >= old_count; number--)
        release(scopes, (uint16_t)number);
}

uint16_t scopes_open(struct scopes *scopes)
{
    if (!scopes->first_free && scopes->count <= UINT16_MAX)
        grow(scopes);
    uint16_t number = scopes->first_free;
    if (number) {
        scopes->first_free = scopes->items[number].next_free;
        scopes->items[number].open = true;
    }
    return number;
}

size_t scopes_close(struct scopes *scopes, uint16_t number)
{
    if (!scopes_is_open(scopes, number))
        return 0;
    struct tier_scope *scope = &scopes->items[number];
    scope->open = false;
    scopes->live_keys -= scope->keys;
    scopes->live_keys_with_deadline -= scope->keys_with_deadline;
    scopes->dead_keys += scope->keys;
    if (scope->keys == 0)
        release(scopes, number);
    return scope->keys;
}

void scopes_add_key(struct scopes *scopes, uint16_t number)
{
    scopes->items[number].keys++;
    scopes->live_keys++;
}

void scopes_add_deadline(struct scopes *scopes, uint16_t number)
{
    scopes->items[number].keys_with_deadline++;
    scopes->live_keys_with_deadline++;
}

void scopes_remove_key(struct scopes *scopes, uint16_t number, bool had_deadline)
{
    struct tier_scope *scope = &scopes->items[number];
    scope->keys--;
    if (scope->open) {
        scope->keys_with_deadline -= had_deadline;
        scopes->live_keys--;
        scopes->live_keys_with_deadline -= had_deadline;
        return;
    }
    scopes->dead_keys--;
    if (scope->keys == 0)
        release(scopes, number);
}

void scopes_remove_dead(struct scopes *scopes)
{
    for (size_t number = 1; number < scopes->count && scopes->dead_keys; number++) {
        const struct tier_scope *scope = &scopes->items[number];
        if (!scope->open && scope->keys) {
            scopes->dead_keys -= scope->keys;
            release(scopes, (uint16_t)number);
        }
    }
}

void scopes_free(struct scopes *scopes)
{
    free(scopes->items);
    *scopes = (struct scopes){0};
}
