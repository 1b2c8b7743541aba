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
void peers_conclude_info(const struct verdict *verdict)
{
    struct client *client = verdict->client;
    struct buffer own = {0};
    struct buffer line = {0};
    client_publish(client);
    card_describe(&client->card, &own);
    struct slice theirs = resp_peek(verdict->reply).text;
    theirs = slice_split(&theirs, '\n');
    while (theirs.length) {
        struct slice word = slice_split(&theirs, ' ');
        struct slice rest = word;
        struct slice name = slice_split(&rest, '=');
        struct slice ours = find_field(buffer_slice(&own), name);
        if (slice_is(name, "redir"))
            buffer_printf(&line, "redir=%" PRId64,
                          client->ties & TIE_TRACKING ? client->redirect_id : -1);
        else if (slice_is(name, "tot-mem") || slice_is(name, "cmd"))
            buffer_append(&line, word);
        else
            buffer_append(&line, ours.length ? ours : word);
        buffer_append(&line, theirs.length ? SLICE(" ") : SLICE("\n"));
    }
    resp_write_text(verdict->out, buffer_slice(&line), protocol_of(verdict->reply));
    buffer_free(&line);
    buffer_free(&own);
}

static bool has_id(const struct card *card, struct slice text)
{
    int64_t id;
    return slice_to_integer(text, &id) && id == card->id;
}

static bool passes_filter(const struct card *card, struct slice filter, struct slice value)
{
    int64_t age;
    if (slice_is(filter, "type"))
        return slice_is(value, card->flags & CARD_SUBSCRIBED ? "pubsub" : "normal");
    if (slice_is(filter, "addr"))
        return slice_equal(value, slice_of(card_text(card, CARD_PEER)));
    if (slice_is(filter, "laddr"))
        return slice_equal(value, slice_of(card_text(card, CARD_LOCAL)));
    if (slice_is(filter, "user"))
        return slice_equal(value, slice_of(card_text(card, CARD_USER)));
    if (slice_is(filter, "maxage"))
        return slice_to_integer(value, &age) &&
               (int64_t)((clock_now() - card->connected_at) / SECOND) >= age;
    return slice_is(filter, "skipme");
}

/* The filters of CLIENT LIST and CLIENT KILL. One that Hearth does not know matches nobody. */
static bool matches(const struct card *card, const struct resp_request *request)
{
    const struct slice *words = request->arguments;
    for (size_t at = 2; at + 1 < request->count; at += 2) {
        bool passes = passes_filter(card, words[at], words[at + 1]);
        int64_t number;
        if (slice_is(words[at], "id")) {
            passes = has_id(card, words[at + 1]);
            for (; at + 2 < request->count && slice_to_integer(words[at + 2], &number); at++)
                passes |= number == card->id;
        }
        if (!passes)
            return false;
    }
    return true;
}

static void list_card(struct card *card, void *context)
{
    struct search *search = context;
    if (matches(card, search->request))
        card_describe(card, &search->lines);
}

void peers_conclude_list(const struct verdict *verdict)
{
    struct search search = {.request = verdict->request};
    client_publish(verdict->client);
    roster_visit(verdict->client->proxy->commons->roster, list_card, &search);
    buffer_append(&search.lines, resp_peek(verdict->reply).text);
    resp_write_text(verdict->out, buffer_slice(&search.lines), protocol_of(verdict->reply));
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

static void kill_card(struct card *card, void *context)
{
    struct search *search = context;
    const struct resp_request *request = search->request;
    bool is_caller = card == &search->caller->card;
    bool chosen = request->count == 3 ? passes_filter(card, SLICE("addr"), request->arguments[2])
                                      : matches(card, request);
    if (!chosen || (is_caller && spares_caller(request)))
        return;
    search->count++;
    if (is_caller)
        client_finish(search->caller, "CLIENT KILL");
    else if (card->proxy == search->caller->proxy)
        kill_client(CONTAINER_OF(card, struct client, card));
    else
        errand_send(card, kill_client);
}

/* The upstream's count may be of the very links that these clients used, so they do not add up. */
void peers_conclude_kill(const struct verdict *verdict)
{
    struct search search = {.caller = verdict->client, .request = verdict->request};
    roster_visit(verdict->client->proxy->commons->roster, kill_card, &search);
    if (verdict->request->count == 3 && search.count > 0)
        resp_write_status(verdict->out, "OK");
    else if (verdict->request->count > 3 && search.count > resp_peek(verdict->reply).number)
        resp_write_integer(verdict->out, search.count);
}

static void find_blocked(struct card *card, void *context)
{
    struct plan *plan = context;
    const struct resp_request *request = plan->job->request;
    if (!has_id(card, request->arguments[2]))
        return;
    card->upstream_id_lent = true;
    resp_write_command_with(&plan->stand_in, request->arguments, request->count, 2,
                            slice_from_integer(card->upstream_id, &(struct digits){0}));
    plan->job->slot = worker_is_clustered(plan->job->client->proxy) ? card->slot : NO_SLOT;
}

void peers_plan_unblock(struct plan *plan)
{
    roster_visit(plan->job->client->proxy->commons->roster, find_blocked, plan);
}
