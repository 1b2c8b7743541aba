#include "hearth/daemon/setup.h"

#include "hearth/base/memory.h"
#include "hearth/config/warnings.h"
#include "hearth/net/tls.h"

/* Takes over `loaded`. */
static struct setup *create(struct config *loaded, const struct setup *running)
{
    struct setup *setup = memory_zeroed(1, sizeof *setup);
    setup->loaded = loaded;
    setup->set_values = memory_zeroed(directive_count, sizeof(char *));
    for (size_t i = 0; running && i < directive_count; i++)
        if (running->set_values[i] && !config_differs(running->loaded, loaded, &directives[i]))
            setup->set_values[i] = slice_copy(slice_of(running->set_values[i]));
    return setup;
}

void setup_free(struct setup *setup)
{
    if (!setup)
        return;
    for (size_t i = 0; i < directive_count; i++)
        free(setup->set_values[i]);
    free(setup->set_values);
    config_free(setup->loaded);
    config_free(setup->config);
    SSL_CTX_free(setup->client_tls);
    SSL_CTX_free(setup->upstream_tls);
    free(setup);
}

/* The caller frees it. */
static char *value_of(const struct config *config, const struct directive *directive)
{
    struct buffer text = {0};
    config_get(config, directive, &text);
    char *value = slice_copy(buffer_slice(&text));
    buffer_free(&text);
    return value;
}

static bool keep_value(struct config *config, const struct config *running,
                       const struct directive *directive, struct error *error)
{
    char *value = value_of(running, directive);
    bool kept = config_set(config, directive->name, value, error);
    free(value);
    return kept;
}

static bool build_config(struct setup *setup, const struct setup *running, struct error *error)
{
    struct config *config = setup->config = config_copy(setup->loaded);
    for (size_t i = 0; running && i < directive_count; i++) {
        const struct directive *directive = &directives[i];
        const char *value = setup->set_values[i];
        if (value && !config_set(config, directive->name, value, error))
            return false;
        if (directive->needs_restart && !keep_value(config, running->config, directive, error))
            return false;
    }
    return config_check(config, error);
}

static bool build_tls(struct setup *setup, struct error *error)
{
    const struct config *config = setup->config;
    if (config->tls_listen.count > 0 &&
        !(setup->client_tls = tls_client_side_context(config, error)))
        return false;
    return !(config->upstream_tls || config->sentinel_tls) ||
           (setup->upstream_tls = tls_upstream_context(config, error));
}

struct setup *setup_load(const struct arguments *arguments, const struct setup *running,
                         struct error *error)
{
    struct config *loaded =
        config_load(arguments->path, arguments->overrides, arguments->override_count, error);
    if (!loaded)
        return NULL;
    struct setup *setup = create(loaded, running);
    if (build_config(setup, running, error) && build_tls(setup, error))
        return setup;
    setup_free(setup);
    return NULL;
}

static bool record_change(struct setup *setup, const struct config_override *change,
                          bool *concerns_tls, struct error *error)
{
    const struct directive *directive = directive_find(slice_of(change->name), error);
    if (!directive)
        return false;
    if (directive->needs_restart)
        return error_set(error, "%s needs a restart", directive->name);
    if (directive->reads_file)
        return error_set(error, "%s is not for CONFIG SET; put it in the file, and reload",
                         directive->name);
    *concerns_tls |= strstr(directive->name, "tls") || strcmp(directive->name, "upstream") == 0;
    char **value = &setup->set_values[directive - directives];
    free(*value);
    *value = slice_copy(slice_of(change->value));
    return true;
}

static SSL_CTX *share(SSL_CTX *context)
{
    if (context)
        SSL_CTX_up_ref(context);
    return context;
}

struct setup *setup_amend(const struct setup *running, const struct config_override *changes,
                          size_t count, struct error *error)
{
    struct setup *setup = create(config_copy(running->loaded), running);
    bool sound = true, concerns_tls = false;
    for (size_t i = 0; sound && i < count; i++)
        sound = record_change(setup, &changes[i], &concerns_tls, error);
    if (!concerns_tls) {
        /* A certificate that is being replaced must not stand in the way of other changes. */
        setup->client_tls = share(running->client_tls);
        setup->upstream_tls = share(running->upstream_tls);
    }
    if (sound && build_config(setup, running, error) && (!concerns_tls || build_tls(setup, error)))
        return setup;
    setup_free(setup);
    return NULL;
}

static void log_change(const struct config *before, const struct config *after,
                       const struct directive *directive)
{
    if (directive->secret) {
        log_write(LOG_NOTICE, "%s changed", directive->name);
        return;
    }
    char *old_value = value_of(before, directive), *new_value = value_of(after, directive);
    log_write(LOG_NOTICE, "%s changed from \"%s\" to \"%s\"", directive->name, old_value,
              new_value);
    free(old_value);
    free(new_value);
}

void setup_log_changes(const struct setup *before, const struct setup *after)
{
    for (size_t i = 0; i < directive_count; i++) {
        const struct directive *directive = &directives[i];
        if (config_differs(before->config, after->config, directive))
            log_change(before->config, after->config, directive);
        else if (directive->needs_restart &&
                 config_differs(after->loaded, after->config, directive))
            log_write(LOG_WARNING, "%s keeps its old value: changing it needs a restart",
                      directive->name);
    }
}

void setup_log_warnings(const struct setup *setup, const struct setup *known)
{
    struct warnings found = warnings_find(setup->config);
    struct warnings old = known ? warnings_find(known->config) : (struct warnings){0};
    for (size_t i = 0; i < found.count; i++)
        if (!warnings_have(&old, &found.items[i]))
            log_write(found.items[i].level, "%s", found.items[i].message.text);
    warnings_free(&found);
    warnings_free(&old);
}

void setup_log_amendments(const struct setup *setup)
{
    for (size_t i = 0; i < directive_count; i++)
        if (setup->set_values[i] && config_differs(setup->loaded, setup->config, &directives[i]))
            log_write(LOG_WARNING,
                      "the new process does not have the value that CONFIG SET gave %s",
                      directives[i].name);
}
