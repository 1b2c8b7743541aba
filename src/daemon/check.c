#include "hearth/daemon/check.h"

#include <stdio.h>

#include "hearth/daemon/settings.h"

bool check_config(const struct arguments *arguments, struct error *error)
{
    struct settings *settings = settings_load(arguments, NULL, error);
    if (!settings)
        return false;
    puts("The configuration is valid.");
    settings_free(settings);
    return true;
}

bool check_upstream(const struct arguments *arguments, struct error *error)
{
    (void)arguments;
    return error_set(error, "--check-upstream is not written yet");
}
