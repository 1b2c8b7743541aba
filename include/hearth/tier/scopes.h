/*
 * Gives out scope numbers and counts the keys in each. A closed scope's keys are dead but still
 * in the table, so its number is given out again only when the last has gone. Zeroed, it is empty.
 */
#ifndef HEARTH_TIER_SCOPES_H
#define HEARTH_TIER_SCOPES_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct tier_scope {
    size_t keys;
    uint32_t keys_with_deadline;
    uint16_t next_free;
    bool open;
};

struct scopes {
    struct tier_scope *items; /* by number; 0 is never used */
    size_t count;
    size_t memory;
    uint16_t first_free;
    size_t live_keys;
    size_t live_keys_with_deadline;
    size_t dead_keys;
};

static inline bool scopes_is_open(const struct scopes *scopes, uint16_t number)
{
    return number < scopes->count && scopes->items[number].open;
}

/* Zero when none is free. */
uint16_t scopes_open(struct scopes *scopes);
/* Returns how many keys died. */
size_t scopes_close(struct scopes *scopes, uint16_t number);

void scopes_add_key(struct scopes *scopes, uint16_t number);
void scopes_add_deadline(struct scopes *scopes, uint16_t number);
void scopes_remove_key(struct scopes *scopes, uint16_t number, bool had_deadline);
/* All the dead keys have gone at once. */
void scopes_remove_dead(struct scopes *scopes);

void scopes_free(struct scopes *scopes);

#endif
