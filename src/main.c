#include <signal.h>
#include <stdio.h>

#include "hearth/base/hash.h"
#include "hearth/base/memory.h"
#include "hearth/config/arguments.h"
#include "hearth/config/manual.h"
#include "hearth/daemon/check.h"
#include "hearth/daemon/daemon.h"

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

int main(int argc, char **argv)
{
    /* A write that fails says so; it need not end the process. */
    signal(SIGPIPE, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN);
    hash_seed_randomly();

    struct arguments arguments;
    struct error error;
    if (!arguments_parse(argc, argv, &arguments, &error)) {
        fprintf(stderr, "hearth: %s\n", error.text);
        return EXIT_USAGE;
    }
    bool succeeded = act(&arguments, &error);
    arguments_free(&arguments);
    fflush(stdout);
    if (!succeeded)
        fprintf(stderr, "hearth: %s\n", error.text);
    return succeeded ? EXIT_SUCCESS : EXIT_FAILURE;
}
