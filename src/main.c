#include <signal.h>
#include <stdio.h>

#include "hearth/base/hash.h"
#include "hearth/base/memory.h"
#include "hearth/config/arguments.h"
#include "hearth/config/manual.h"
#include "hearth/daemon/check.h"
#include "hearth/daemon/daemon.h"
#include "hearth/daemon/handover.h"

static bool print_help(void)
{
    struct buffer text = {0};
    manual_help(&text);
    printf("%.*s", SLICE_PRINT(buffer_slice(&text)));
    buffer_free(&text);
    return true;
}

static bool act(const struct arguments *arguments, struct error *error)
{
    switch (arguments->action) {
    case ACTION_HELP:
        return print_help();
    case ACTION_VERSION:
        puts("hearth " PACKAGE_VERSION);
        return true;
    case ACTION_CHECK_CONFIG:
        return check_config(arguments, error);
    case ACTION_CHECK_UPSTREAM:
        return check_upstream(arguments, error);
    case ACTION_RUN:
        break;
    }
    return daemon_run(arguments, error);
}

/* In an upgrade, the log of the process that carries on is where the operator will look. */
static int fail(const struct error *error, int status)
{
    fprintf(stderr, "hearth: %s\n", error->text);
    handover_report_failure(error);
    return status;
}

int main(int argc, char **argv)
{
    /* A write that fails says so; it need not end the process. */
    signal(SIGPIPE, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN);
    hash_seed_randomly();

    struct arguments arguments;
    struct error error;
    if (!arguments_parse(argc, argv, &arguments, &error))
        return fail(&error, EXIT_USAGE);
    bool succeeded = act(&arguments, &error);
    arguments_free(&arguments);
    fflush(stdout);
    return succeeded ? EXIT_SUCCESS : fail(&error, EXIT_FAILURE);
}
