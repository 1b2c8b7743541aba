#include "hearth/proxy/core/registry.h"

#include <inttypes.h>
#include <pthread.h>

#include "hearth/base/clock.h"

struct roster {
    pthread_mutex_t lock;
    struct list cards;
    size_t count;
    int64_t next_id;
};

struct roster *roster_create(void)
{
    struct roster *roster = memory_zeroed(1, sizeof *roster);
    pthread_mutex_init(&roster->lock, NULL);
    list_init(&roster->cards);
    roster->next_id = ROSTER_FIRST_ID;
    return roster;
}

void roster_destroy(struct roster *roster)
{
    pthread_mutex_destroy(&roster->lock);
    free(roster);
}

bool roster_add(struct roster *roster, struct card *card, size_t limit)
{
    list_init(&card->place);
    pthread_mutex_lock(&roster->lock);
    bool has_room = roster->count < limit;
    if (has_room) {
        card->id = roster->next_id++;
        list_append(&roster->cards, &card->place);
        roster->count++;
    }
    pthread_mutex_unlock(&roster->lock);
    return has_room;
}

void roster_remove(struct roster *roster, struct card *card)
{
    pthread_mutex_lock(&roster->lock);
    roster->count -= list_is_empty(&card->place) ? 0 : 1;
    list_remove(&card->place);
    pthread_mutex_unlock(&roster->lock);
    for (size_t i = 0; i < CARD_TEXTS; i++)
        free(card->texts[i]);
}

void roster_set_text(struct roster *roster, struct card *card, enum card_text which,
                     struct slice text)
{
    char *old = card->texts[which];
    card->text_bytes += text.length - (old ? strlen(old) : 0);
    char *copy = text.length ? slice_copy(text) : NULL;
    pthread_mutex_lock(&roster->lock);
    card->texts[which] = copy;
    pthread_mutex_unlock(&roster->lock);
    free(old);
}

void roster_visit(struct roster *roster, void (*visit)(struct card *card, void *context),
                  void *context)
{
    pthread_mutex_lock(&roster->lock);
    LIST_EACH(card, &roster->cards, struct card, place)
        visit(card, context);
    pthread_mutex_unlock(&roster->lock);
}

const char *card_text(const struct card *card, enum card_text which)
{
    if (card->texts[which])
        return card->texts[which];
    return which == CARD_USER ? "default" : "";
}

static void describe_flags(unsigned flags, struct buffer *out)
{
    static const char letters[] = "OPxbteT"; /* in the order of enum card_flag */
    size_t before = buffer_length(out);
    for (size_t bit = 0; letters[bit]; bit++)
        if (flags & (1U << bit))
            buffer_append(out, (struct slice){&letters[bit], 1});
    if (buffer_length(out) == before)
        buffer_append(out, SLICE("N"));
}

void card_describe(const struct card *card, struct buffer *out)
{
    uint64_t active_at = card->active_at;
    uint64_t now = clock_now();
    unsigned flags = card->flags;
    const char *command = card->command;
    buffer_printf(
        out,
        "id=%" PRId64 " addr=%s laddr=%s name=%s age=%" PRIu64 " idle=%" PRIu64 " flags=", card->id,
        card_text(card, CARD_PEER), card_text(card, CARD_LOCAL), card_text(card, CARD_NAME),
        (now - card->connected_at) / SECOND, (now - active_at) / SECOND);
    describe_flags(flags, out);
    buffer_printf(
        out,
        " db=%d sub=%d psub=%d ssub=%d tot-mem=%zu cmd=%s user=%s resp=%d lib-name=%s lib-ver=%s\n",
        (int)card->database, (int)card->subscriptions[0], (int)card->subscriptions[1],
        (int)card->subscriptions[2], (size_t)card->memory, command ? command : "NULL",
        card_text(card, CARD_USER), flags & CARD_RESP3 ? 3 : 2, card_text(card, CARD_LIBRARY_NAME),
        card_text(card, CARD_LIBRARY_VERSION));
}
