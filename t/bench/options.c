#include "options.h"

#include <err.h>
#include <stdio.h>
#include <string.h>

#include "hearth/base/memory.h"

struct option_row {
    const char *flag;
    size_t offset;
    double initial;
    double least;
    double most;
    const char *help;
};

static const struct option_row rows[] = {
#define OPTION_ROW(name, flag, ...) {flag, offsetof(struct options, name), __VA_ARGS__},
    OPTIONS(OPTION_ROW)
#undef OPTION_ROW
};

static double *field(struct options *options, const struct option_row *row)
{
    return (double *)(void *)((char *)options + row->offset);
}

static _Noreturn void exit_with_usage(void)
{
    fputs("usage: load --port PORT [OPTION NUMBER]...\n", stderr);
    for (const struct option_row *row = rows; row < rows + COUNT_OF(rows); row++)
        fprintf(stderr, "  %-14s %-6g %s\n", row->flag, row->initial, row->help);
    exit(EXIT_FAILURE);
}

static void set(struct options *options, const char *flag, const char *text)
{
    for (const struct option_row *row = rows; row < rows + COUNT_OF(rows); row++) {
        if (strcmp(flag, row->flag) != 0)
            continue;
        char *end;
        double value = strtod(text, &end);
        if (end == text || *end || !(value >= row->least && value <= row->most))
            errx(EXIT_FAILURE, "%s takes a number from %g to %g", flag, row->least, row->most);
        *field(options, row) = value;
        return;
    }
    warnx("unknown option %s", flag);
    exit_with_usage();
}

struct options options_parse(int count, char **arguments)
{
    struct options options = {0};
    for (const struct option_row *row = rows; row < rows + COUNT_OF(rows); row++)
        *field(&options, row) = row->initial;
    for (int i = 1; i < count; i += 2)
        set(&options, arguments[i], i + 1 < count ? arguments[i + 1] : "");
    if (options.port == 0)
        exit_with_usage();
    return options;
}
