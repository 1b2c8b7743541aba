/* Any file is refused with a reason, or gives events that agree with its summary and can be run. */
#include "../../src/tools/simulation.h"
#include "fuzz.h"
#include "hearth/base/hash.h"
#include "hearth/config/config.h"

struct seen {
    uint64_t time;
    size_t reads;
};

static void check_event(const struct trace_event *event, void *context)
{
    struct seen *seen = context;
    REQUIRE(event->time >= seen->time);
    REQUIRE((event->kind == TRACE_READ) == (event->reply_count > 0));
    seen->time = event->time;
    seen->reads += event->reads;
    for (const struct trace_reply *reply = event->replies;
         event->reply_count && reply < event->replies + event->reply_count; reply++)
        REQUIRE(reply->query.hash == hash_bytes(reply->query.key));
}

static void check_run(const struct trace *trace)
{
    struct seen seen = {0};
    trace_walk(trace, check_event, &seen);
    REQUIRE(seen.reads == trace->summary.reads && seen.reads <= trace->summary.requests);
    struct simulation_settings settings = {.tier = {.max_keys = 8,
                                                    .policy = POLICY_ADAPTIVE,
                                                    .samples = 5,
                                                    .max_age = SECOND,
                                                    .expire_effort = 1},
                                           .value_size = 10};
    struct simulation_result result = simulation_run(trace, &settings);
    REQUIRE(result.hits < seen.reads && result.hits + result.fills <= seen.reads);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static const struct config *config;
    struct error error = {""};
    config = config ? config : config_load(NULL, NULL, 0, &error);
    REQUIRE(config);
    struct trace trace = {.config = config, .interval = MILLISECOND};
    if (trace_open(&trace, (struct slice){(const char *)data, size}, &error))
        check_run(&trace);
    else
        REQUIRE(error.text[0]);
    trace_close(&trace);
    return 0;
}
