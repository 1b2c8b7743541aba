#include "hearth/config/url.h"

#include <ctype.h>

#include "hearth/base/buffer.h"
#include "hearth/base/memory.h"

static bool is_host(const char *host)
{
    for (; *host; host++)
        if (!isalnum((unsigned char)*host) && !strchr(".-_:%", *host))
            return false;
    return true;
}

bool url_parse_address(struct slice text, struct address *address, struct error *error)
{
    if (!address_parse(text, address, error))
        return false;
    if (address->port == 0 || is_host(address->host))
        return true;
    if (strcmp(address->host, "*") == 0)
        return error_set(error, "for every interface, write 0.0.0.0:PORT or [::]:PORT");
    return error_set(error, "a host may hold only letters, digits, dots, hyphens and underscores");
}

/* What follows "://", or all of the text if that is missing. */
static struct slice after_scheme(struct slice text)
{
    struct slice rest = text;
    slice_split(&rest, ':');
    return slice_starts_with(rest, SLICE("//")) ? slice_after(rest, 2) : text;
}

/* Runs to the last @, so that a password works even if its @ or / was not encoded. */
struct slice url_credentials(struct slice text)
{
    struct slice credentials = after_scheme(text);
    while (credentials.length && credentials.data[credentials.length - 1] != '@')
        credentials.length--;
    return credentials;
}

/* Leaves NULL for an empty text. */
static bool percent_decode(struct slice text, char **decoded, struct error *error)
{
    if (text.length == 0)
        return true;
    char *end = *decoded = memory_zeroed(text.length + 1, 1);
    for (size_t i = 0; i < text.length; i++) {
        char letter = text.data[i];
        if (letter == '%') {
            if (text.length - i < 3 || !isxdigit((unsigned char)text.data[i + 1]) ||
                !isxdigit((unsigned char)text.data[i + 2]))
                return error_set(error, "in a URL's user or password, write %% as %%25");
            letter = (char)strtol((char[]){text.data[i + 1], text.data[i + 2], '\0'}, NULL, 16);
            i += 2;
        }
        if (letter == '\0')
            return error_set(error, "a URL's user or password holds a NUL byte");
        *end++ = letter;
    }
    return true;
}

/* With no colon it is all password, as redis-cli has it. */
static bool parse_credentials(struct slice credentials, struct url *url, struct error *error)
{
    if (credentials.length == 0)
        return true;
    struct slice password = {credentials.data, credentials.length - strlen("@")};
    struct slice user = SLICE("");
    if (slice_contains(password, SLICE(":")))
        user = slice_split(&password, ':');
    return percent_decode(user, &url->user, error) &&
           percent_decode(password, &url->password, error);
}

static bool parse_location(struct slice location, struct url *url, struct error *error)
{
    if (slice_contains(location, SLICE("?")))
        return error_set(error, "a URL takes no options after ?; use directives instead");
    struct slice authority = slice_split(&location, '/');
    int64_t database = 0;
    if (location.length && (!slice_to_integer(location, &database) || database < 0))
        return error_set(error, "only the number of a database may follow a URL's host");
    url->names_database = database > 0;

    struct buffer address = {0};
    buffer_append(&address, authority);
    if (!slice_contains(authority, SLICE(":")) || authority.data[authority.length - 1] == ']')
        buffer_append(&address, SLICE(":6379"));
    bool parsed = url_parse_address(buffer_slice(&address), &url->address, error);
    buffer_free(&address);
    return parsed && (url->address.port || error_set(error, "a URL's host cannot be unix"));
}

bool url_parse(struct slice text, struct url *url, struct error *error)
{
    *url = (struct url){0};
    struct slice rest = after_scheme(text);
    struct slice scheme = {text.data, text.length - rest.length};
    bool local = slice_equal(scheme, SLICE("unix://"));
    if (local && (url_credentials(text).length || slice_contains(rest, SLICE("?"))))
        return error_set(error,
                         "only a path may follow unix:; use upstream-user and upstream-password");
    if (scheme.length == 0 || local)
        return url_parse_address(text, &url->address, error);

    url->tls = slice_is(scheme, "rediss://") || slice_is(scheme, "valkeys://");
    if (!url->tls && !slice_is(scheme, "redis://") && !slice_is(scheme, "valkey://"))
        return error_set(error, "a URL must start with redis:// or rediss://");
    struct slice credentials = url_credentials(text);
    return parse_credentials(credentials, url, error) &&
           parse_location(slice_after(rest, credentials.length), url, error);
}

void url_free(struct url *url)
{
    free(url->user);
    free(url->password);
}
