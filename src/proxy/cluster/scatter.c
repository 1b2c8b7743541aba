#include "hearth/proxy/cluster/scatter.h"

#include "hearth/base/hash.h"
#include "hearth/proxy/read/lookup.h"
#include "hearth/proxy/route/forward.h"
#include "hearth/proxy/route/gather.h"
#include "hearth/proxy/route/route.h"
#include "hearth/resp/reader.h"
#include "hearth/resp/writer.h"

struct placed_key {
    int slot;
    size_t index; /* among the keys */
};

static int compare_keys(const void *left_pointer, const void *right_pointer)
{
    const struct placed_key *left = left_pointer;
    const struct placed_key *right = right_pointer;
    if (left->slot != right->slot)
        return left->slot - right->slot;
    return left->index < right->index ? -1 : 1;
}

/* Sends the command with just these keys, which share a slot, and with their values. */
static void send_part(const struct job *whole, struct gather *gather, const struct placed_key *keys,
                      size_t count)
{
    size_t step = (size_t)whole->command->keys.step;
    struct buffer bytes = {0};
    resp_write_array(&bytes, 1 + count * step);
    resp_write_bulk(&bytes, job_argument(whole, 0));
    for (size_t i = 0; i < count * step; i++)
        resp_write_bulk(&bytes, job_argument(whole, 1 + keys[i / step].index * step + i % step));
    struct resp_request parsed = {0};
    resp_parse_trusted(buffer_slice(&bytes), &parsed);

    struct job part = *whole;
    part.request = &parsed;
    part.hash = hash_bytes(job_argument(&part, 1));
    part.slot = keys[0].slot;
    part.node = topology_node(&whole->client->proxy->topology, part.slot);
    struct request *request = forward_prepare(&part);
    gather_add(gather, request);
    lookup_send(&part, request);
    resp_request_free(&parsed);
    buffer_free(&bytes);
}

static void split_by_slot(const struct job *job)
{
    size_t step = (size_t)job->command->keys.step;
    size_t count = (job->request->count - 1) / step;
    struct placed_key *keys = memory_zeroed(count, sizeof *keys);
    for (size_t i = 0; i < count; i++)
        keys[i] = (struct placed_key){slot_of_key(job_argument(job, 1 + i * step)), i};
    qsort(keys, count, sizeof *keys, compare_keys);

    size_t *part_of_key = memory_zeroed(count, sizeof *part_of_key);
    size_t parts = 0;
    for (size_t i = 0; i < count; i++) {
        parts += i == 0 || keys[i].slot != keys[i - 1].slot ? 1 : 0;
        part_of_key[keys[i].index] = parts - 1;
    }
    struct gather *gather = gather_create(job->command->spread, parts, NULL);
    gather_set_order(gather, part_of_key, count);
    for (size_t first = 0, end = 0; first < count; first = end) {
        while (end < count && keys[end].slot == keys[first].slot)
            end++;
        send_part(job, gather, keys + first, end - first);
    }
    free(keys);
}

static void send_to_all(struct job *job)
{
    const struct topology *topology = &job->client->proxy->topology;
    size_t count = 0;
    LIST_EACH(node, &topology->nodes, struct node, place)
        count += node_has_keys(node) ? 1 : 0;
    struct gather *gather = gather_create(job->command->spread, count, job->filter);
    LIST_EACH(node, &topology->nodes, struct node, place) {
        if (!node_has_keys(node))
            continue;
        job->node = node;
        struct request *request = forward_prepare(job);
        gather_add(gather, request);
        forward_send(job, request);
    }
}

/* The cursor that the client sees is a node's own, with that node's first slot below it. */
static struct slice translate_cursor(struct request *request, struct slice reply,
                                     struct buffer *out)
{
    struct slice rest = reply;
    int64_t cursor;
    if (resp_read(&rest).number != 2 || !slice_to_integer(resp_read(&rest).text, &cursor))
        return reply;
    if (cursor < 0 || cursor > INT64_MAX >> SLOT_BITS)
        return SLICE("-ERR Hearth cannot fit this node's SCAN cursor into 64 bits\r\n");
    int slot = (int)request->number;
    if (cursor == 0) {
        const struct node *next = topology_node_after(&request->proxy->topology, slot);
        slot = next ? next->first_slot : 0;
    }
    resp_write_array(out, 2);
    resp_write_bulk_integer(out, cursor << SLOT_BITS | slot);
    buffer_append(out, rest);
    return buffer_slice(out);
}

static enum progress scan(struct job *job)
{
    const struct topology *topology = &job->client->proxy->topology;
    int64_t cursor;
    if (!slice_to_integer(job_argument(job, 1), &cursor) || cursor < 0) {
        request_answer_error(job->client, "ERR invalid cursor");
        return PROGRESS_DONE;
    }
    int slot = (int)(cursor % SLOT_COUNT);
    job->node = topology->slots[slot] ? topology->slots[slot] : topology_node_after(topology, slot);
    job->filter = translate_cursor;
    if (!route_decide(job))
        return PROGRESS_WAIT;

    struct buffer command = {0};
    resp_write_command_with(&command, job->request->arguments, job->request->count, 1,
                            slice_from_integer(cursor >> SLOT_BITS, &(struct digits){0}));
    job->stand_in = buffer_slice(&command);
    struct request *request = forward_prepare(job);
    request->number =
        (size_t)(job->node && job->node->first_slot > slot ? job->node->first_slot : slot);
    forward_send(job, request);
    buffer_free(&command);
    return PROGRESS_DONE;
}

enum progress scatter_job(struct job *job)
{
    const struct command *command = job->command;
    size_t count = job->request->count;
    bool fits = command_arity_fits(command, count);
    if (fits && command->spread == SPREAD_SCAN)
        return scan(job);

    /* Valkey 9.1 runs MSETEX on any node, where the keys of other slots would be lost. */
    if (fits && (job->flags & COMMAND_CHECK_SLOTS) && route_slot_of_all_keys(job) == MANY_SLOTS) {
        request_answer_error(job->client, "CROSSSLOT Keys in request don't hash to the same slot");
        return PROGRESS_DONE;
    }

    bool by_key = fits && command_splits_by_slot(command);
    if (by_key && (count - 1) % (size_t)command->keys.step != 0) {
        request_answer_error(job->client, "ERR wrong number of arguments for 'mset' command");
        return PROGRESS_DONE;
    }
    if (by_key)
        job->slot = route_slot_of_all_keys(job);
    if (!route_decide(job))
        return PROGRESS_WAIT;
    if (job->slot == MANY_SLOTS)
        split_by_slot(job);
    else if (fits && command_reaches_all_nodes(command) &&
             topology_node_after(&job->client->proxy->topology, NO_SLOT))
        send_to_all(job);
    else
        lookup_send(job, forward_prepare(job));
    return PROGRESS_DONE;
}
