#include "hearth/upstream/news.h"

struct news *news_create(enum news_kind kind)
{
    struct news *news = memory_zeroed(1, sizeof *news);
    news->references = 1;
    news->kind = kind;
    return news;
}

void news_release(struct news *news)
{
    if (--news->references > 0)
        return;
    for (size_t i = 0; i < news->node_count; i++)
        feed_state_release(news->nodes[i].feed);
    feed_state_release(news->feed);
    buffer_free(&news->text);
    free(news->nodes);
    free(news->owners);
    free(news);
}
