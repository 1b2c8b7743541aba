#include "hearth/proxy/client/post.h"

struct post {
    struct registry *registry;
    int64_t id;
    void (*run)(struct client *client);
    struct client *found;
};

static void find_one(struct client_info *info, void *context)
{
    struct post *post = context;
    if (info->id == post->id)
        post->found = CONTAINER_OF(info, struct client, info);
}

/* Only this thread can remove the client, so it stays after the registry is unlocked. */
static void arrive(void *context)
{
    struct post *post = context;
    registry_visit(post->registry, find_one, post);
    if (post->found)
        post->run(post->found);
    free(post);
}

void post_to_client(const struct client_info *info, void (*run)(struct client *client))
{
    struct post *post = memory_allocate(sizeof *post);
    *post = (struct post){info->proxy->shared->registry, info->id, run, NULL};
    loop_post(info->proxy->loop, arrive, post);
}
