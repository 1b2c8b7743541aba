#include "hearth/upstream/survey.h"

#include "hearth/base/clock.h"
#include "hearth/base/memory.h"
#include "hearth/resp/command.h"
#include "hearth/resp/reader.h"

const char *survey_command(const struct server_info *server)
{
    return server_info_is_at_least(server, 7, 0) ? "INFO cpu memory stats clients commandstats"
                                                 : "INFO all";
}

/* Digits, with or without a fraction. What follows is ignored. */
static double read_number(struct slice text)
{
    double number = 0, scale = 1;
    bool in_fraction = false;
    for (size_t i = 0; i < text.length && i < 32; i++) {
        if (text.data[i] == '.' && !in_fraction) {
            in_fraction = true;
            continue;
        }
        if (text.data[i] < '0' || text.data[i] > '9')
            break;
        number = number * 10 + (text.data[i] - '0');
        scale *= in_fraction ? 10 : 1;
    }
    return number / scale;
}

/* A script's writes are counted under their own names. */
static bool is_write(struct slice name)
{
    const struct command *command =
        command_find(&(struct resp_request){.arguments = &name, .count = 1});
    return command && (command->flags & COMMAND_WRITES) && !(command->flags & COMMAND_RUNS_CODE);
}

bool survey_read(struct slice reply, struct survey *survey)
{
    *survey = (struct survey){0};
    const struct {
        const char *name;
        double *total;
        double unit;
    } fields[] = {
        {"used_cpu_sys", &survey->cpu, (double)SECOND},
        {"used_cpu_user", &survey->cpu, (double)SECOND},
        {"total_reads_processed", &survey->socket_reads, 1},
        {"expired_keys", &survey->changes, 1},
        {"evicted_keys", &survey->changes, 1},
        {"used_memory", &survey->used_memory, 1},
        {"maxmemory", &survey->maxmemory, 1},
        {"tracking_total_keys", &survey->tracked_keys, 1},
        {"tracking_total_items", &survey->tracked_items, 1},
        {"tracking_clients", &survey->tracking_clients, 1},
    };
    for (struct slice text = resp_is_error(reply) ? SLICE("") : resp_peek(reply).text;
         text.length;) {
        struct slice value = slice_split(&text, '\n');
        struct slice name = slice_split(&value, ':');
        if (slice_starts_with(name, SLICE("cmdstat_")) &&
            is_write(slice_after(name, strlen("cmdstat_")))) {
            slice_split(&value, '=');
            survey->changes += read_number(value);
        }
        for (size_t i = 0; i < COUNT_OF(fields); i++)
            if (slice_equal(name, slice_of(fields[i].name)))
                *fields[i].total += read_number(value) * fields[i].unit;
    }
    return survey->used_memory > 0;
}
