#include "hearth/proxy/core/registry.h"

#include <pthread.h>

#include "hearth/base/clock.h"

struct registry {
    pthread_mutex_t lock;
    struct list clients;
    struct list links;
    size_t count;
    int64_t next_id;
};

struct registry *registry_create(void)
{
    struct registry *registry = memory_zeroed(1, sizeof *registry);
    pthread_mutex_init(&registry->lock, NULL);
    list_init(&registry->clients);
    list_init(&registry->links);
    /* By the clock, so that a successor gives out none that an older process's clients have. */
    registry->next_id = REGISTRY_FIRST_ID + (int64_t)(clock_now() / MICROSECOND);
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
        list_append(&registry->clients, &info->place);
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
    LIST_EACH(info, &registry->clients, struct client_info, place)
        visit(info, context);
    pthread_mutex_unlock(&registry->lock);
}

void registry_add_link(struct registry *registry, struct link_info *link)
{
    pthread_mutex_lock(&registry->lock);
    list_append(&registry->links, &link->place);
    pthread_mutex_unlock(&registry->lock);
}

void registry_remove_link(struct registry *registry, struct link_info *link)
{
    pthread_mutex_lock(&registry->lock);
    list_remove(&link->place);
    pthread_mutex_unlock(&registry->lock);
}

static int compare_ids(const void *left, const void *right)
{
    int64_t first = *(const int64_t *)left, second = *(const int64_t *)right;
    return (first > second) - (first < second);
}

void registry_hide_links(struct registry *registry, const struct address *server,
                         struct slice lines, struct buffer *out)
{
    struct buffer ids = {0};
    buffer_reserve(&ids, sizeof(int64_t));
    pthread_mutex_lock(&registry->lock);
    LIST_EACH(link, &registry->links, struct link_info, place)
        if (address_equal(link->server, server))
            buffer_append(&ids, (struct slice){(const char *)&link->id, sizeof link->id});
    pthread_mutex_unlock(&registry->lock);

    size_t count = buffer_length(&ids) / sizeof(int64_t);
    qsort(ids.data, count, sizeof(int64_t), compare_ids);
    while (lines.length) {
        struct slice line = slice_split(&lines, '\n');
        struct slice rest = line;
        slice_split(&rest, '=');
        int64_t id;
        if (!slice_to_integer(slice_split(&rest, ' '), &id) ||
            !bsearch(&id, ids.data, count, sizeof id, compare_ids))
            buffer_printf(out, "%.*s\n", SLICE_PRINT(line));
    }
    buffer_free(&ids);
}
