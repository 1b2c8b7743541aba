#include "hearth/daemon/check.h"

#include <stdio.h>

#include "hearth/daemon/setup.h"

bool check_config(const struct arguments *arguments, struct error *error)
{
    struct setup *setup = setup_load(arguments, NULL, error);
    if (!setup)
        return false;
    puts("The configuration is valid.");
    setup_free(setup);
    return true;
}

bool check_upstream(const struct arguments *arguments, struct error *error)
{
    (void)arguments;
    return error_set(error, "--check-upstream is not written yet");
}
