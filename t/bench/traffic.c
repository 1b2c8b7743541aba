#include "traffic.h"

#include "hearth/base/memory.h"
#include "zipf.h"

enum {
    WRITE_SCALE = 1 << 20
};

struct traffic {
    struct random random;
    struct zipf *zipf; /* NULL when the keys are uniform or in order */
    uint32_t keys;
    uint64_t writes; /* in WRITE_SCALE requests */
    uint64_t sent;
    uint64_t limit;
    bool in_order;
    bool canned;
    struct message get;
    struct message set;
    struct message value;
};

struct traffic *traffic_create(const struct options *options)
{
    struct traffic *traffic = memory_allocate(sizeof *traffic);
    *traffic = (struct traffic){
        .random = {(uint64_t)options->seed},
        .keys = (uint32_t)options->keys,
        .writes = (uint64_t)(options->writes * WRITE_SCALE),
        .limit = (uint64_t)(options->each_key > 0 ? options->keys : options->requests),
        .in_order = options->each_key > 0,
        .canned = options->canned > 0,
        .get = message_get(),
        .set = message_set((size_t)options->value_size, (uint64_t)options->expire_at),
        .value = message_value((size_t)options->value_size),
    };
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
        return (uint32_t)traffic->sent;
    if (traffic->zipf)
        return scatter(zipf_draw(traffic->zipf, &traffic->random), traffic->keys);
    return (uint32_t)random_below(&traffic->random, traffic->keys);
}

struct request traffic_next(struct traffic *traffic, struct buffer *out)
{
    struct request request = {.key = message_key(choose_key(traffic))};
    request.is_write = random_below(&traffic->random, WRITE_SCALE) < traffic->writes;
    buffer_append(out,
                  message_stamp(request.is_write ? &traffic->set : &traffic->get, &request.key));
    traffic->sent++;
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
