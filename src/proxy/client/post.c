#include "hearth/proxy/client/post.h"

struct errand {
    struct roster *roster;
    int64_t id;
    void (*run)(struct client *client);
    struct client *found;
};

static void find_client(struct card *card, void *context)
{
    struct errand *errand = context;
    if (card->id == errand->id)
        errand->found = CONTAINER_OF(card, struct client, card);
}

/* Only this thread can remove the client, so it stays after the roster is unlocked. */
static void arrive(void *context)
{
    struct errand *errand = context;
    roster_visit(errand->roster, find_client, errand);
    if (errand->found)
        errand->run(errand->found);
    free(errand);
}

void errand_send(const struct card *card, void (*run)(struct client *client))
{
    struct errand *errand = memory_allocate(sizeof *errand);
    *errand = (struct errand){card->proxy->commons->roster, card->id, run, NULL};
    loop_post(card->proxy->loop, arrive, errand);
}
