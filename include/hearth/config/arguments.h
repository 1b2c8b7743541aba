/*
 * The command line: hearth [FILE] [--directive value ...] and the few flags that are not
 * directives. The result is kept for the life of the process, since every reload needs it.
 */
#ifndef HEARTH_CONFIG_ARGUMENTS_H
#define HEARTH_CONFIG_ARGUMENTS_H

#include "hearth/config/config.h"

enum arguments_action {
    ACTION_RUN,
    ACTION_HELP,    /* print manual_help, from hearth/config/manual.h */
    ACTION_VERSION, /* print "hearth " PACKAGE_VERSION */
    ACTION_CHECK_CONFIG,
    ACTION_CHECK_UPSTREAM
};

struct action_flag {
    const char *name;
    const char *short_name; /* or NULL */
    enum arguments_action action;
    const char *summary;
};

/* Ends with a row of zeros. */
extern const struct action_flag action_flags[];

/* The exit status for a command line that arguments_parse refuses. Other failures exit 1. */
enum {
    EXIT_USAGE = 2
};

/* The last three fields are what config_load takes. */
struct arguments {
    enum arguments_action action;
    char **command; /* as it was typed, for an upgrade; ends in NULL */
    char *path;     /* or NULL */
    struct config_override *overrides;
    size_t override_count;
};

/*
 * Copies what it keeps, and blanks passwords in `argv` so that ps does not go on showing them.
 * Values are checked later, by config_load. After a failure there is nothing to free.
 */
bool arguments_parse(int argc, char **argv, struct arguments *arguments, struct error *error);
void arguments_free(struct arguments *arguments);

#endif
