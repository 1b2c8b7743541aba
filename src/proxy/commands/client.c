#include "hearth/proxy/commands/client.h"

#include <inttypes.h>

#include "hearth/proxy/client/post.h"
#include "hearth/resp/reader.h"
#include "hearth/resp/writer.h"

struct search {
    struct client *caller;
    const struct resp_request *request;
    struct buffer lines;
    int64_t count;
};

/* The whole "name=value" word of a client's line, or nothing. */
static struct slice find_field(struct slice line, struct slice name)
{
    line = slice_split(&line, '\n');
    while (line.length) {
        struct slice word = slice_split(&line, ' ');
        struct slice rest = word;
        if (slice_equal(slice_split(&rest, '='), name))
            return word;
    }
    return SLICE("");
}

static int protocol_of(struct slice text_reply)
{
    return text_reply.data[0] == '=' ? 3 : 2;
}

/* The upstream's line, with Hearth's word for each field that describes the client. */
void peers_conclude_info(const struct step_result *result)
{
    struct client *client = result->client;
    struct buffer own = {0};
    struct buffer line = {0};
    client_publish(client);
    client_info_describe(&client->info, &own);
    struct slice theirs = resp_peek(result->reply).text;
    theirs = slice_split(&theirs, '\n');
    while (theirs.length) {
        struct slice word = slice_split(&theirs, ' ');
        struct slice rest = word;
        struct slice name = slice_split(&rest, '=');
        struct slice ours = find_field(buffer_slice(&own), name);
        if (slice_is(name, "redir"))
            buffer_printf(&line, "redir=%" PRId64,
                          client->upstream_state & STATE_TRACKING ? client->redirect_id : -1);
        else if (slice_is(name, "tot-mem") || slice_is(name, "cmd"))
            buffer_append(&line, word);
        else
            buffer_append(&line, ours.length ? ours : word);
        buffer_append(&line, theirs.length ? SLICE(" ") : SLICE("\n"));
    }
    resp_write_text(result->out, buffer_slice(&line), protocol_of(result->reply));
    buffer_free(&line);
    buffer_free(&own);
}

static bool has_id(const struct client_info *info, struct slice text)
{
    int64_t id;
    return slice_to_integer(text, &id) && id == info->id;
}

static bool passes_filter(const struct client_info *info, struct slice filter, struct slice value)
{
    int64_t age;
    if (slice_is(filter, "type"))
        return slice_is(value, info->flags & INFO_SUBSCRIBED ? "pubsub" : "normal");
    if (slice_is(filter, "addr"))
        return slice_equal(value, slice_of(client_info_text(info, INFO_PEER)));
    if (slice_is(filter, "laddr"))
        return slice_equal(value, slice_of(client_info_text(info, INFO_LOCAL)));
    if (slice_is(filter, "user"))
        return slice_equal(value, slice_of(client_info_text(info, INFO_USER)));
    if (slice_is(filter, "maxage"))
        return slice_to_integer(value, &age) &&
               (int64_t)((clock_now() - info->connected_at) / SECOND) >= age;
    return slice_is(filter, "skipme");
}

/* The filters of CLIENT LIST and CLIENT KILL. One that Hearth does not know matches nobody. */
static bool matches(const struct client_info *info, const struct resp_request *request)
{
    const struct slice *words = request->arguments;
    for (size_t at = 2; at + 1 < request->count; at += 2) {
        bool passes = passes_filter(info, words[at], words[at + 1]);
        int64_t number;
        if (slice_is(words[at], "id")) {
            passes = has_id(info, words[at + 1]);
            for (; at + 2 < request->count && slice_to_integer(words[at + 2], &number); at++)
                passes |= number == info->id;
        }
        if (!passes)
            return false;
    }
    return true;
}

static void list_client_info(struct client_info *info, void *context)
{
    struct search *search = context;
    if (matches(info, search->request))
        client_info_describe(info, &search->lines);
}

void peers_conclude_list(const struct step_result *result)
{
    struct search search = {.request = result->request};
    client_publish(result->client);
    registry_visit(result->client->proxy->shared->registry, list_client_info, &search);
    buffer_append(&search.lines, resp_peek(result->reply).text);
    resp_write_text(result->out, buffer_slice(&search.lines), protocol_of(result->reply));
    buffer_free(&search.lines);
}

static bool spares_caller(const struct resp_request *request)
{
    bool spares = request->count > 3;
    for (size_t at = 2; at + 1 < request->count; at++)
        if (slice_is(request->arguments[at], "skipme"))
            spares = !slice_is(request->arguments[at + 1], "no");
    return spares;
}

static void kill_client(struct client *client)
{
    client_close(client, "CLIENT KILL");
}

static void kill_client_info(struct client_info *info, void *context)
{
    struct search *search = context;
    const struct resp_request *request = search->request;
    bool is_caller = info == &search->caller->info;
    bool chosen = request->count == 3 ? passes_filter(info, SLICE("addr"), request->arguments[2])
                                      : matches(info, request);
    if (!chosen || (is_caller && spares_caller(request)))
        return;
    search->count++;
    if (is_caller)
        client_finish(search->caller, "CLIENT KILL");
    else if (info->proxy == search->caller->proxy)
        kill_client(CONTAINER_OF(info, struct client, info));
    else
        post_to_client(info, kill_client);
}

/* The upstream's count may be of the very links that these clients used, so they do not add up. */
void peers_conclude_kill(const struct step_result *result)
{
    struct search search = {.caller = result->client, .request = result->request};
    registry_visit(result->client->proxy->shared->registry, kill_client_info, &search);
    if (result->request->count == 3 && search.count > 0)
        resp_write_status(result->out, "OK");
    else if (result->request->count > 3 && search.count > resp_peek(result->reply).number)
        resp_write_integer(result->out, search.count);
}

static void find_blocked(struct client_info *info, void *context)
{
    struct step_input *input = context;
    const struct resp_request *request = input->job->request;
    if (!has_id(info, request->arguments[2]))
        return;
    info->upstream_id_lent = true;
    resp_write_command_with(&input->stand_in, request->arguments, request->count, 2,
                            slice_from_integer(info->upstream_id, &(struct digits){0}));
    input->job->slot = worker_is_clustered(input->job->client->proxy) ? info->slot : NO_SLOT;
}

void peers_plan_unblock(struct step_input *input)
{
    registry_visit(input->job->client->proxy->shared->registry, find_blocked, input);
}
