#include "hearth/proxy/core/registry.h"

#include <inttypes.h>
#include <pthread.h>

#include "hearth/base/clock.h"

struct registry {
    pthread_mutex_t lock;
    struct list cards;
    size_t count;
    int64_t next_id;
};

struct registry *registry_create(void)
{
    struct registry *registry = memory_zeroed(1, sizeof *registry);
    pthread_mutex_init(&registry->lock, NULL);
    list_init(&registry->cards);
    registry->next_id = REGISTRY_FIRST_ID;
    return registry;
}

void registry_destroy(struct registry *registry)
{
    pthread_mutex_destroy(&registry->lock);
    free(registry);
}

bool registry_add(struct registry *registry, struct client_info *info, size_t limit)
{
    list_init(&info->place);
    pthread_mutex_lock(&registry->lock);
    bool has_room = registry->count < limit;
    if (has_room) {
        info->id = registry->next_id++;
        list_append(&registry->cards, &info->place);
        registry->count++;
    }
    pthread_mutex_unlock(&registry->lock);
    return has_room;
}

void registry_remove(struct registry *registry, struct client_info *info)
{
    pthread_mutex_lock(&registry->lock);
    registry->count -= list_is_empty(&info->place) ? 0 : 1;
    list_remove(&info->place);
    pthread_mutex_unlock(&registry->lock);
    for (size_t i = 0; i < INFO_TEXTS; i++)
        free(info->texts[i]);
}

void registry_set_text(struct registry *registry, struct client_info *info,
                       enum client_info_text which, struct slice text)
{
    char *old = info->texts[which];
    info->text_bytes += text.length - (old ? strlen(old) : 0);
    char *copy = text.length ? slice_copy(text) : NULL;
    pthread_mutex_lock(&registry->lock);
    info->texts[which] = copy;
    pthread_mutex_unlock(&registry->lock);
    free(old);
}

void registry_visit(struct registry *registry,
                    void (*visit)(struct client_info *info, void *context), void *context)
{
    pthread_mutex_lock(&registry->lock);
    LIST_EACH(info, &registry->cards, struct client_info, place)
        visit(info, context);
    pthread_mutex_unlock(&registry->lock);
}

const char *client_info_text(const struct client_info *info, enum client_info_text which)
{
    if (info->texts[which])
        return info->texts[which];
    return which == INFO_USER ? "default" : "";
}

static void describe_flags(unsigned flags, struct buffer *out)
{
    static const char letters[] = "OPxbteT"; /* in the order of enum client_info_flag */
    size_t before = buffer_length(out);
    for (size_t bit = 0; letters[bit]; bit++)
        if (flags & (1U << bit))
            buffer_append(out, (struct slice){&letters[bit], 1});
    if (buffer_length(out) == before)
        buffer_append(out, SLICE("N"));
}

void client_info_describe(const struct client_info *info, struct buffer *out)
{
    uint64_t active_at = info->active_at;
    uint64_t now = clock_now();
    unsigned flags = info->flags;
    const char *command = info->command;
    buffer_printf(out,
                  "id=%" PRId64 " addr=%s laddr=%s name=%s age=%" PRIu64 " idle=%" PRIu64 " flags=",
                  info->id, client_info_text(info, INFO_PEER), client_info_text(info, INFO_LOCAL),
                  client_info_text(info, INFO_NAME), (now - info->connected_at) / SECOND,
                  (now - active_at) / SECOND);
    describe_flags(flags, out);
    buffer_printf(
        out,
        " db=%d sub=%d psub=%d ssub=%d tot-mem=%zu cmd=%s user=%s resp=%d lib-name=%s lib-ver=%s\n",
        (int)info->database, (int)info->subscriptions[0], (int)info->subscriptions[1],
        (int)info->subscriptions[2], (size_t)info->memory, command ? command : "NULL",
        client_info_text(info, INFO_USER), flags & INFO_RESP3 ? 3 : 2,
        client_info_text(info, INFO_LIBRARY_NAME), client_info_text(info, INFO_LIBRARY_VERSION));
}
