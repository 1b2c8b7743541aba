#include "traffic.h"

#include "hearth/base/memory.h"
#include "zipf.h"

enum {
    SCALE = 1 << 20
};

/* The keys of one prefix. */
struct family {
    struct key first;
    uint64_t bound;  /* of SCALE requests, those that go to it or to one before it */
    uint64_t writes; /* in SCALE of its requests */
};

struct traffic {
    struct random random;
    struct zipf *zipf; /* NULL when the keys are uniform or in order */
    uint32_t keys;
    struct family families[MOST_PREFIXES];
    size_t family_count;
    uint64_t sent;
    uint64_t reads;
    uint64_t limit;
    bool in_order;
    bool canned;
    struct message get;
    struct message set;
    struct message value;
};

static void add_families(struct traffic *traffic, const struct options *options)
{
    double total = 0;
    for (size_t i = 0; i < options->prefix_count; i++)
        total += options->prefixes[i].weight;
    double so_far = 0;
    for (size_t i = 0; i < options->prefix_count; i++) {
        const struct prefix *prefix = &options->prefixes[i];
        so_far += prefix->weight;
        traffic->families[traffic->family_count++] = (struct family){
            .first = message_first_key(prefix->name),
            .bound = (uint64_t)(so_far / total * SCALE),
            .writes = (uint64_t)(prefix->writes * SCALE),
        };
    }
}

struct traffic *traffic_create(const struct options *options)
{
    struct traffic *traffic = memory_allocate(sizeof *traffic);
    *traffic = (struct traffic){
        .random = {(uint64_t)options->seed},
        .keys = (uint32_t)options->keys,
        .limit = options->each_key > 0 ? (uint64_t)options->keys * options->prefix_count
                                       : (uint64_t)options->requests,
        .in_order = options->each_key > 0,
        .canned = options->canned > 0,
        .get = message_get(),
        .set = message_set((size_t)options->value_size, (uint64_t)options->expire_at),
        .value = message_value((size_t)options->value_size),
    };
    add_families(traffic, options);
    if (options->zipf > 0 && !traffic->in_order)
        traffic->zipf = zipf_create(traffic->keys, options->zipf);
    return traffic;
}

void traffic_destroy(struct traffic *traffic)
{
    zipf_destroy(traffic->zipf);
    message_free(&traffic->get);
    message_free(&traffic->set);
    message_free(&traffic->value);
    free(traffic);
}

bool traffic_is_spent(const struct traffic *traffic)
{
    return traffic->sent == traffic->limit;
}

uint64_t traffic_reads(const struct traffic *traffic)
{
    return traffic->reads;
}

static const struct family *choose_family(struct traffic *traffic)
{
    if (traffic->family_count == 1)
        return traffic->families;
    if (traffic->in_order)
        return &traffic->families[traffic->sent / traffic->keys];
    uint64_t draw = random_below(&traffic->random, SCALE);
    size_t i = 0;
    while (i + 1 < traffic->family_count && draw >= traffic->families[i].bound)
        i++;
    return &traffic->families[i];
}

/*
 * A permutation, so that popularity has nothing to do with a key's name or its place in memory.
 * A full tracking table in Redis, for one, mostly evicts the names that sort first.
 */
static uint32_t scatter(uint32_t rank, uint32_t keys)
{
    const uint64_t prime = 2654435761; /* above any count of keys */
    return (uint32_t)(((uint64_t)rank + 1) * prime % keys);
}

static uint32_t choose_key(struct traffic *traffic)
{
    if (traffic->in_order)
        return (uint32_t)(traffic->sent % traffic->keys);
    if (traffic->zipf)
        return scatter(zipf_draw(traffic->zipf, &traffic->random), traffic->keys);
    return (uint32_t)random_below(&traffic->random, traffic->keys);
}

struct request traffic_next(struct traffic *traffic, struct buffer *out)
{
    const struct family *family = choose_family(traffic);
    struct request request = {.key = message_key(family->first, choose_key(traffic))};
    request.is_write = random_below(&traffic->random, SCALE) < family->writes;
    buffer_append(out,
                  message_stamp(request.is_write ? &traffic->set : &traffic->get, &request.key));
    traffic->sent++;
    traffic->reads += !request.is_write;
    return request;
}

struct slice traffic_reply(struct traffic *traffic, const struct request *request)
{
    if (request->is_write)
        return SLICE("+OK\r\n");
    if (traffic->canned)
        return buffer_slice(&traffic->value.bytes);
    return message_stamp(&traffic->value, &request->key);
}
