/*
 * What the supervisor tells every worker about the upstream, in the order in which it happens. A
 * piece of news never changes once it is sent, and is freed with its last reference.
 */
#ifndef HEARTH_UPSTREAM_NEWS_H
#define HEARTH_UPSTREAM_NEWS_H

#include "hearth/upstream/feed_state.h"

enum news_kind {
    NEWS_RESTART, /* another kind of upstream has been configured: nothing of the old one holds */
    NEWS_SEARCH,  /* the map may be of another upstream, and a new one is on its way */
    NEWS_MAP,
    NEWS_TROUBLE,   /* in getting a map */
    NEWS_CONFIRMED, /* `address` is a primary, though in no map */
    NEWS_LOCATED,   /* `feed` has a new location */
    NEWS_DEMOTED,   /* the server of `feed` has become a replica */
    NEWS_REPLACED,  /* as in a feed's handler, for `feed` and `since` */
    NEWS_COMMANDS   /* `text` is a reply to COMMAND */
};

struct map_node {
    struct address address;
    char host_name[256]; /* as announced, or empty */
    struct feed_state *feed;
};

struct news {
    _Atomic size_t references;
    enum news_kind kind;
    bool has_slots;        /* RESTART */
    bool ends_search;      /* TROUBLE: every source has been tried */
    bool deposes;          /* MAP: a node that it leaves out may lose the writes that it takes */
    const char *departure; /* MAP: why such a node is given up */
    struct address address;
    struct feed_state *feed;
    uint64_t since;
    bool is_other_server; /* REPLACED: so even a link that answers leads to the old one */
    struct buffer text;
    struct map_node *nodes;
    size_t node_count;
    uint16_t *owners; /* for each slot, its node's index plus one; NULL outside a cluster */
};

struct news *news_create(enum news_kind kind);
void news_release(struct news *news);

#endif
