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
    bool logs_in;
    uint64_t keys_per_read;
    struct message read;
    struct message read_reply;
    struct message further_key;
    struct message value;
    struct message write;
    struct slice write_reply;
};

static const char *const login[] = {"*2\r\n$4\r\nAUTH\r\n$6\r\nsecret\r\n",
                                    "*2\r\n$6\r\nSELECT\r\n$1\r\n1\r\n"};

static void add_messages(struct traffic *traffic, const struct options *options)
{
    _Static_assert(MGET_KEYS == 8, "MGET's row has the count");
    static const struct {
        const char *before_key;
        const char *after_key;
        const char *before_value;
    } reads[] = {
        [READ_GET] = {"*2\r\n$3\r\nGET\r\n", "", ""},
        [READ_MGET] = {"*9\r\n$4\r\nMGET\r\n", "", "*8\r\n"},
        [READ_HGET] = {"*3\r\n$4\r\nHGET\r\n", HASH_FIELD, ""},
        [READ_HGETALL] = {"*2\r\n$7\r\nHGETALL\r\n", "", "*2\r\n" HASH_FIELD},
    };
    enum read_command read = options->read;
    size_t size = (size_t)options->value_size;
    bool hashes = read == READ_HGET || read == READ_HGETALL;
    traffic->keys_per_read = read == READ_MGET ? MGET_KEYS : 1;
    traffic->read = message_around_key(reads[read].before_key, reads[read].after_key);
    traffic->read_reply = message_before_value(reads[read].before_value, size);
    traffic->further_key = message_around_key("", "");
    traffic->value = message_value(size);
    traffic->write = hashes ? message_hset(size) : message_set(size, (uint64_t)options->expire_at);
    traffic->write_reply = slice_of(hashes ? ":1\r\n" : "+OK\r\n");
}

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
        .logs_in = options->login > 0,
    };
    add_messages(traffic, options);
    add_families(traffic, options);
    if (options->zipf > 0 && !traffic->in_order)
        traffic->zipf = zipf_create(traffic->keys, options->zipf);
    return traffic;
}

void traffic_destroy(struct traffic *traffic)
{
    zipf_destroy(traffic->zipf);
    message_free(&traffic->read);
    message_free(&traffic->read_reply);
    message_free(&traffic->further_key);
    message_free(&traffic->write);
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
    struct message *message = &traffic->read;
    if (random_below(&traffic->random, SCALE) < family->writes) {
        request.kind = REQUEST_WRITE;
        message = &traffic->write;
    } else if (traffic->reads++ % traffic->keys_per_read != 0) {
        request.kind = REQUEST_FURTHER_KEY;
        message = &traffic->further_key;
    }
    buffer_append(out, message_stamp(message, &request.key));
    traffic->sent++;
    return request;
}

size_t traffic_login_steps(const struct traffic *traffic)
{
    return traffic->logs_in ? COUNT_OF(login) : 0;
}

struct request traffic_login(size_t step, struct buffer *out)
{
    buffer_append(out, slice_of(login[step]));
    return (struct request){.kind = REQUEST_LOGIN};
}

struct slice traffic_reply(struct traffic *traffic, const struct request *request)
{
    if (request->kind == REQUEST_LOGIN)
        return SLICE("+OK\r\n");
    if (request->kind == REQUEST_WRITE)
        return traffic->write_reply;
    if (traffic->canned)
        return buffer_slice(&traffic->value.bytes);
    return message_stamp(request->kind == REQUEST_READ ? &traffic->read_reply : &traffic->value,
                         &request->key);
}
