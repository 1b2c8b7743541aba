#include "recording.h"

#include <ctype.h>

#include "hearth/base/hash.h"
#include "hearth/base/memory.h"
#include "origin.h"
#include "records.h"

enum {
    MOST_REPLIES = 4096, /* that the proxy puts together */
    CHOSEN_COMMAND = UINT8_MAX - 1
};

/* With either, its reads go to Redis on a connection of its own. */
struct client_state {
    bool is_in_multi;
    bool watches;
};

/* The replies that one read, or one transaction of reads, needs. */
struct gathering {
    struct trace_reply replies[MOST_REPLIES];
    size_t count; /* may be above what there is room for */
    size_t reads;
    struct buffer names; /* each reply's key and arguments, in turn */
};

struct recording {
    const struct config *config;
    trace_visitor *visit;
    void *context;
    struct origin *origin;
    struct records clients;
    struct trace_summary summary;
    bool has_begun;
    uint64_t start;
    struct gathering gathering;
    uint64_t gathering_for; /* the client whose transaction has only read so far, or zero */
};

/* The proxy would learn of a module's commands from Redis. These are the best guesses without. */
static const struct command chosen_read = {
    "chosen", -2, {1, 1, 1, 0, MORE_NONE}, .flags = COMMAND_CACHED | COMMAND_CHOSEN};
static const struct command guessed_write = {
    "guessed", -1, {1, 1, 1, 0, MORE_NONE}, .flags = COMMAND_WRITES};

struct recording *recording_start(const struct config *config, trace_visitor *visit, void *context)
{
    struct recording *recording = memory_zeroed(1, sizeof *recording);
    recording->config = config;
    recording->visit = visit;
    recording->context = context;
    recording->origin = origin_create();
    recording->clients.size = sizeof(struct client_state);
    return recording;
}

struct trace_summary recording_end(struct recording *recording)
{
    struct trace_summary summary = recording->summary;
    summary.mean_length = origin_mean_length(recording->origin);
    origin_destroy(recording->origin);
    records_free(&recording->clients);
    buffer_free(&recording->gathering.names);
    free(recording);
    return summary;
}

static const struct command *find_command(struct recording *recording,
                                          const struct resp_request *request)
{
    const struct command *command = command_find(request);
    const struct config_patterns *chosen = &recording->config->cache_commands;
    struct slice name = request->arguments[0];
    for (size_t i = 0; !command && i < chosen->count; i++)
        command = slice_is(name, chosen->items[i]) ? &chosen_read : NULL;
    if (command)
        return command;
    char *first = recording->summary.first_unknown;
    if (recording->summary.unknown++ == 0)
        for (size_t i = 0; i < name.length && i + 1 < sizeof recording->summary.first_unknown; i++)
            first[i] = (char)(isgraph((unsigned char)name.data[i]) ? name.data[i] : '?');
    return &guessed_write;
}

static void emit(struct recording *recording, const struct monitor_line *line,
                 struct trace_event event)
{
    event.time = line->time - recording->start;
    event.database = line->database;
    recording->visit(&event, recording->context);
}

static void begin_gathering(struct gathering *gathering)
{
    gathering->count = gathering->reads = 0;
    buffer_clear(&gathering->names);
}

/* The proxy gives a reply up a millisecond early, since PTTL is no more exact than that. */
static uint64_t shift_deadline(const struct recording *recording, uint64_t deadline)
{
    uint64_t shift = recording->start + MILLISECOND;
    if (deadline == 0 || deadline == NEVER)
        return deadline;
    return deadline > shift ? deadline - shift : 1;
}

static void gather_reply(struct recording *recording, const struct monitor_line *line,
                         struct tier_query query)
{
    struct gathering *gathering = &recording->gathering;
    if (gathering->count++ >= MOST_REPLIES)
        return;
    struct origin_key key = origin_look_up(recording->origin, line, query.key);
    bool has_length = key.has_length && query.command == TIER_PLAIN_GET;
    query.hash = hash_bytes(query.key);
    buffer_append(&gathering->names, query.key);
    buffer_append(&gathering->names, query.arguments);
    gathering->replies[gathering->count - 1] = (struct trace_reply){
        query, shift_deadline(recording, key.deadline),
        has_length || key.presence == ORIGIN_ABSENT ? key.length : TRACE_UNKNOWN_LENGTH};
}

/* False if it is no read that could be cached. */
static bool gather_read(struct recording *recording, const struct monitor_line *line,
                        const struct command *command)
{
    const struct resp_request *request = &line->request;
    struct key_walk walk = {.command = command, .request = request};
    size_t at = command->flags & COMMAND_CACHED ? command_next_key(&walk) : 0;
    if (at == 0 || (command->role != ROLE_MGET && command_next_key(&walk)))
        return false;
    recording->gathering.reads++;
    struct slice key = request->arguments[at];
    if (command->role == ROLE_MGET) {
        for (; at < request->count; at++)
            gather_reply(recording, line, (struct tier_query){.key = request->arguments[at]});
    } else if (command->flags & COMMAND_CHOSEN) {
        gather_reply(recording, line,
                     (struct tier_query){
                         .key = key, .arguments = request->bytes, .command = CHOSEN_COMMAND});
    } else {
        size_t end = (size_t)(key.data - request->bytes.data) + key.length + strlen("\r\n");
        gather_reply(recording, line,
                     (struct tier_query){.key = key,
                                         .arguments = slice_after(request->bytes, end),
                                         .command = (uint8_t)(command - command_table)});
    }
    return true;
}

static void emit_gathering(struct recording *recording, const struct monitor_line *line)
{
    struct gathering *gathering = &recording->gathering;
    if (gathering->count == 0 || gathering->count > MOST_REPLIES)
        return;
    const char *names = buffer_slice(&gathering->names).data;
    for (size_t i = 0; i < gathering->count; i++) {
        struct tier_query *query = &gathering->replies[i].query;
        query->key.data = names;
        query->arguments.data = names + query->key.length;
        names += query->key.length + query->arguments.length;
    }
    recording->summary.reads += gathering->reads;
    emit(recording, line,
         (struct trace_event){.kind = TRACE_READ,
                              .replies = gathering->replies,
                              .reply_count = gathering->count,
                              .reads = gathering->reads});
}

/* The proxy drops a key in every database, and whether or not the write changed anything. */
static void add_write(struct recording *recording, const struct monitor_line *line,
                      const struct command *command)
{
    struct key_walk walk = {.command = command, .request = &line->request};
    origin_apply(recording->origin, line, command);
    if (command->flags & COMMAND_DROPS_TIER)
        emit(recording, line, (struct trace_event){.kind = TRACE_FLUSH});
    for (size_t at; (command->flags & COMMAND_WRITES) && (at = command_next_key(&walk));) {
        uint64_t hash = hash_bytes(line->request.arguments[at]);
        emit(recording, line, (struct trace_event){.kind = TRACE_WRITE, .hash = hash});
        if (command->flags & COMMAND_FIRST_KEY_ONLY)
            break;
    }
}

static void follow_state(struct recording *recording, uint64_t client, enum command_role role)
{
    struct client_state *state = records_get(&recording->clients, client);
    if (role == ROLE_MULTI) {
        begin_gathering(&recording->gathering);
        recording->gathering_for = state->watches ? 0 : client;
        state->is_in_multi = true;
    } else if (role == ROLE_WATCH || role == ROLE_UNWATCH) {
        state->watches = role == ROLE_WATCH;
    } else {
        *state = (struct client_state){0};
    }
}

/* A transaction is taken to have arrived whole if no other client's command came in between. */
static void add_request(struct recording *recording, const struct monitor_line *line,
                        const struct command *command)
{
    uint64_t client = hash_bytes(line->client) | 1;
    const struct client_state *state = records_find(&recording->clients, client);
    bool goes_on = recording->gathering_for == client;
    if (goes_on && gather_read(recording, line, command))
        return;
    recording->gathering_for = 0;
    if (goes_on && command->role == ROLE_EXEC)
        emit_gathering(recording, line);
    if (command_is(command, TRAIT_TRANSACTION) || command->role == ROLE_RESET) {
        follow_state(recording, client, command->role);
    } else if (!state || !(state->is_in_multi || state->watches)) {
        begin_gathering(&recording->gathering);
        if (gather_read(recording, line, command))
            emit_gathering(recording, line);
    }
}

void recording_add(struct recording *recording, const struct monitor_line *line)
{
    const struct command *command = find_command(recording, &line->request);
    bool is_request = !slice_equal(line->client, SLICE("lua"));
    recording->start = recording->has_begun ? recording->start : line->time;
    recording->has_begun = true;
    recording->summary.duration = line->time - recording->start;
    recording->summary.requests += is_request;
    if (!command_arity_fits(command, line->request.count))
        return;
    if (is_request)
        add_request(recording, line, command);
    if (command->flags & (COMMAND_WRITES | COMMAND_DROPS_TIER)) {
        recording->summary.writes += is_request;
        add_write(recording, line, command);
    }
}
