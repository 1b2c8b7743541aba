#include "hearth/proxy/commands/client.h"

#include "hearth/config/announce.h"
#include "hearth/proxy/client/post.h"
#include "hearth/proxy/client/session.h"
#include "hearth/proxy/commands/auth.h"
#include "hearth/resp/reader.h"
#include "hearth/resp/writer.h"

struct search {
    struct client *caller;
    const struct resp_request *request;
    struct slice model;
    struct buffer lines;
    int64_t count;
};

void client_command_plan_naming(struct step_input *input)
{
    if (auth_is_valid_name(step_last_word(input->job->request)))
        step_stand_in_with(input, SLICE(""));
}

void client_command_apply_naming(const struct step_result *result)
{
    const struct resp_request *request = result->request;
    enum client_info_text which = request->count == 3 ? INFO_NAME
                                  : slice_is(request->arguments[2], "lib-name")
                                      ? INFO_LIBRARY_NAME
                                      : INFO_LIBRARY_VERSION;
    client_set_text(result->client, which, step_last_word(request));
}

void client_command_apply_get_name(const struct step_result *result)
{
    const char *name = client_info_text(&result->client->info, INFO_NAME);
    if (*name)
        resp_write_bulk(result->out, slice_of(name));
}

void client_command_apply_id(const struct step_result *result)
{
    resp_write_integer(result->out, result->client->info.id);
}

void client_command_plan_no_evict(struct step_input *input)
{
    if (slice_is(step_last_word(input->job->request), "on"))
        step_stand_in_with(input, SLICE("off"));
}

void client_command_apply_no_evict(const struct step_result *result)
{
    session_set_no_evict(result->client, slice_is(step_last_word(result->request), "on"));
}

/* While the server is paused, a write on a shared link would hold up everyone's reads. */
void client_command_apply_pause(const struct step_result *result)
{
    struct shared_state *shared = result->client->proxy->shared;
    int64_t milliseconds = 0;
    slice_to_integer(result->request->arguments[2], &milliseconds);
    uint64_t end = clock_after(clock_now(), milliseconds);
    if (end > shared->paused_until)
        shared->paused_until = end;
}

void client_command_apply_unpause(const struct step_result *result)
{
    result->client->proxy->shared->paused_until = 0;
}

static int protocol_of(struct slice text_reply)
{
    return text_reply.data[0] == '=' ? 3 : 2;
}

/* The upstream's line, with Hearth's word for each field that describes the client. */
void client_command_apply_info(const struct step_result *result)
{
    struct client *client = result->client;
    struct buffer line = {0};
    client_publish(client);
    client_info_describe(&client->info, resp_peek(result->reply).text, true, &line);
    resp_write_text(result->out, buffer_slice(&line), protocol_of(result->reply));
    buffer_free(&line);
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

static void list_one(struct client_info *info, void *context)
{
    struct search *search = context;
    if (matches(info, search->request))
        client_info_describe(info, search->model, false, &search->lines);
}

void client_command_apply_list(const struct step_result *result)
{
    struct registry *registry = result->client->proxy->shared->registry;
    struct slice theirs = resp_peek(result->reply).text;
    struct search search = {
        .request = result->request,
        .model = theirs.length ? theirs : client_info_model(link_server_info(result->link))};
    client_publish(result->client);
    registry_visit(registry, list_one, &search);
    /* Each of the upstream's own lines has its address. */
    if (!announce_is_wanted(result->client->proxy->config))
        registry_hide_links(registry, link_address(result->link), theirs, &search.lines);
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

static void kill_one(struct client_info *info, void *context)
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
void client_command_apply_kill(const struct step_result *result)
{
    struct search search = {.caller = result->client, .request = result->request};
    registry_visit(result->client->proxy->shared->registry, kill_one, &search);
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
    input->job->slot = info->slot;
}

void client_command_plan_unblock(struct step_input *input)
{
    registry_visit(input->job->client->proxy->shared->registry, find_blocked, input);
}
