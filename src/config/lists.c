/* The types of the directives that may repeat: addresses, upstreams and key patterns. */
#include "hearth/base/memory.h"
#include "hearth/config/url.h"
#include "hearth/config/value.h"

/* Every read is matched against each pattern, and every listener is compared with the others. */
enum {
    MAX_ITEMS = 1024
};

static bool has_room(size_t count, struct error *error)
{
    return count < MAX_ITEMS || error_set(error, "at most %d may be given", MAX_ITEMS);
}

static void *duplicate(const void *items, size_t size)
{
    return size ? memcpy(memory_allocate(size), items, size) : NULL;
}

static bool add_address(struct config_addresses *list, const struct address *address,
                        struct error *error)
{
    if (!has_room(list->count, error))
        return false;
    list->items = memory_resize(list->items, (list->count + 1) * sizeof *list->items);
    list->items[list->count++] = *address;
    return true;
}

static bool parse_address(struct config *config, const struct directive *directive,
                          struct slice text, struct error *error)
{
    struct address address;
    return url_parse_address(text, &address, error) &&
           add_address(value_field(config, directive), &address, error);
}

static void append_addresses(const struct config_addresses *list, const char *scheme,
                             struct buffer *text)
{
    struct buffer line = {0};
    struct buffer item = {0};
    for (size_t i = 0; i < list->count; i++) {
        buffer_clear(&item);
        buffer_printf(&item, "%s%s", scheme, address_format(&list->items[i]).text);
        value_append_word(&line, buffer_slice(&item));
    }
    buffer_free(&item);
    buffer_move(text, &line);
}

static void format_addresses(const struct config *config, const struct directive *directive,
                             struct buffer *text)
{
    append_addresses(value_view(config, directive), "", text);
}

static void clear_addresses(struct config *config, const struct directive *directive)
{
    struct config_addresses *list = value_field(config, directive);
    free(list->items);
    *list = (struct config_addresses){0};
}

static void unshare_addresses(struct config *config, const struct directive *directive)
{
    struct config_addresses *list = value_field(config, directive);
    list->items = duplicate(list->items, list->count * sizeof *list->items);
}

const struct value_type type_addresses = {.placeholder = "ADDRESS ...",
                                          .form = FORM_LIST,
                                          .parse = parse_address,
                                          .format = format_addresses,
                                          .clear = clear_addresses,
                                          .unshare = unshare_addresses};

static bool adopt_credential(char **field, bool *is_from_url, const char *given,
                             struct error *error)
{
    if (!given)
        return true;
    if (*is_from_url && strcmp(*field, given) != 0)
        return error_set(error, "all URLs must have the same user and password");
    free(*field);
    *field = slice_copy(slice_of(given));
    *is_from_url = true;
    return true;
}

static bool add_upstream(struct config *config, const struct url *url, struct error *error)
{
    if (config->upstream.count && url->tls != config->upstream_tls)
        return error_set(error, "either all must be rediss:// URLs, or none");
    config->upstream_tls = url->tls;
    config->url_names_database |= url->names_database;
    if (url->password)
        config->upstream_password_file[0] = '\0';
    return adopt_credential(&config->upstream_user, &config->user_is_from_url, url->user, error) &&
           adopt_credential(&config->upstream_password, &config->password_is_from_url,
                            url->password, error) &&
           add_address(&config->upstream, &url->address, error);
}

static bool parse_upstream(struct config *config, const struct directive *directive,
                           struct slice text, struct error *error)
{
    (void)directive;
    struct url url;
    bool added = url_parse(text, &url, error) && add_upstream(config, &url, error);
    url_free(&url);
    return added;
}

static void format_upstreams(const struct config *config, const struct directive *directive,
                             struct buffer *text)
{
    append_addresses(value_view(config, directive), config->upstream_tls ? "rediss://" : "", text);
}

/* A password that came with one server's URL must not be sent to the next. */
static void clear_upstreams(struct config *config, const struct directive *directive)
{
    clear_addresses(config, directive);
    if (config->user_is_from_url)
        config->upstream_user[0] = '\0';
    if (config->password_is_from_url)
        config->upstream_password[0] = '\0';
    config->upstream_tls = config->user_is_from_url = config->password_is_from_url = false;
    config->url_names_database = false;
}

const struct value_type type_upstreams = {.placeholder = "ADDRESS|URL ...",
                                          .form = FORM_LIST,
                                          .parse = parse_upstream,
                                          .format = format_upstreams,
                                          .clear = clear_upstreams,
                                          .unshare = unshare_addresses};

static bool parse_pattern(struct config *config, const struct directive *directive,
                          struct slice text, struct error *error)
{
    struct config_patterns *list = value_field(config, directive);
    if (!has_room(list->count, error))
        return false;
    list->items = memory_resize(list->items, (list->count + 1) * sizeof *list->items);
    list->items[list->count++] = slice_copy(text);
    return true;
}

static void format_patterns(const struct config *config, const struct directive *directive,
                            struct buffer *text)
{
    const struct config_patterns *list = value_view(config, directive);
    struct buffer line = {0};
    for (size_t i = 0; i < list->count; i++)
        value_append_word(&line, slice_of(list->items[i]));
    buffer_move(text, &line);
}

static void clear_patterns(struct config *config, const struct directive *directive)
{
    struct config_patterns *list = value_field(config, directive);
    for (size_t i = 0; i < list->count; i++)
        free(list->items[i]);
    free(list->items);
    *list = (struct config_patterns){0};
}

static void unshare_patterns(struct config *config, const struct directive *directive)
{
    struct config_patterns *list = value_field(config, directive);
    list->items = duplicate(list->items, list->count * sizeof *list->items);
    for (size_t i = 0; i < list->count; i++)
        list->items[i] = slice_copy(slice_of(list->items[i]));
}

const struct value_type type_patterns = {.placeholder = "PATTERN ...",
                                         .form = FORM_LIST,
                                         .parse = parse_pattern,
                                         .format = format_patterns,
                                         .clear = clear_patterns,
                                         .unshare = unshare_patterns};
