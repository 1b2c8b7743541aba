#include "hearth/proxy/commands/auth.h"

#include "hearth/proxy/commands/login_queue.h"
#include "hearth/proxy/commands/presentation.h"

#include "hearth/proxy/client/session.h"
#include "hearth/proxy/pool/shared_link.h"
#include "hearth/proxy/route/binding.h"
#include "hearth/resp/reader.h"
#include "hearth/resp/writer.h"

struct hello {
    int64_t protocol;  /* zero if not given */
    struct slice user; /* NULL data if not given */
    struct slice password;
    struct slice name; /* likewise */
};

bool auth_is_valid_name(struct slice name)
{
    for (size_t i = 0; i < name.length; i++)
        if (name.data[i] < '!' || name.data[i] > '~')
            return false;
    return true;
}

/* False if Redis would find fault with it. */
static bool read_hello(const struct resp_request *request, struct hello *hello)
{
    const struct slice *words = request->arguments;
    *hello = (struct hello){0};
    if (request->count > 1 && (!slice_to_integer(words[1], &hello->protocol) ||
                               hello->protocol < 2 || hello->protocol > 3))
        return false;
    for (size_t at = 2; at < request->count; at++) {
        size_t more = request->count - at - 1;
        if (slice_is(words[at], "auth") && more >= 2) {
            hello->user = words[++at];
            hello->password = words[++at];
        } else if (slice_is(words[at], "setname") && more >= 1 &&
                   auth_is_valid_name(words[at + 1])) {
            hello->name = words[++at];
        } else {
            return false;
        }
    }
    return true;
}

bool auth_hello_needs_no_login(const struct resp_request *request)
{
    struct hello hello;
    return !read_hello(request, &hello) || hello.user.data;
}

/*
 * Another user keeps the database that is selected, but may lack the right to select it. Then no
 * new link could be put in the client's state, so it logs in on one of its own, and keeps that.
 */
static bool inherits_state(const struct client *client, struct slice user)
{
    return (client->session.profile.database != 0 || client->session.profile.no_touch) &&
           !slice_equal(user, slice_of(client_info_text(&client->info, INFO_USER)));
}

static void plan_login(struct step_input *input, struct slice user)
{
    input->is_login = true;
    if (user.data && inherits_state(input->job->client, user))
        input->job->flags |= COMMAND_ALONE;
}

static struct slice user_of_auth(const struct resp_request *request)
{
    return request->count > 2 ? request->arguments[1] : SLICE("default");
}

/*
 * A link is how a deleted user is noticed. A new one takes the connection that has just logged in,
 * since the password may be gone before another could.
 */
static void log_in(const struct step_result *result, struct slice user, struct slice password)
{
    struct client *client = result->client;
    struct proxy *proxy = client->proxy;
    if (inherits_state(client, user) || password.length > AUTH_LARGEST_BEFORE_LOGIN)
        binding_change_state(client, NULL, STATE_PINNED, 0);
    session_log_in(client, user, password, result->asked_at);
    scopes_trim(proxy);
    struct node *node = topology_node(&proxy->topology, NO_SLOT);
    if (!node || (client->session.upstream_state & STATE_PINNED))
        return;
    struct scope *scope = scope_get(proxy, node, &client->session.profile);
    if (scope->current)
        return;
    struct link *link = shared_link_current(scope)->link;
    struct link *donor = login_queue_find_idle(proxy, node, result->link);
    if (donor)
        link_take_over(link, donor);
}

void auth_plan(struct step_input *input)
{
    plan_login(input, user_of_auth(input->job->request));
}

void auth_apply(const struct step_result *result)
{
    const struct resp_request *request = result->request;
    log_in(result, user_of_auth(request), request->arguments[request->count - 1]);
}

/* A faulty HELLO counts as a login, because Redis 6.2 acts on its options up to the fault. */
void auth_plan_hello(struct step_input *input)
{
    struct hello hello;
    bool sound = read_hello(input->job->request, &hello);
    if (!sound || hello.user.data)
        plan_login(input, hello.user);
    if (!sound || hello.protocol == 0)
        return;
    input->profile.protocol = (uint8_t)hello.protocol;
    handshake_write(&(struct handshake){.protocol = (int)hello.protocol,
                                        .user = hello.user,
                                        .password = hello.password},
                    false, &input->stand_in);
}

void auth_apply_hello(const struct step_result *result)
{
    struct client *client = result->client;
    struct hello hello;
    if (!read_hello(result->request, &hello)) {
        resp_write_error(result->out, "ERR Hearth does not know this option of HELLO");
        client_finish(client, "its HELLO has an unknown option");
        return;
    }
    if (hello.protocol)
        session_set_protocol(client, (uint8_t)hello.protocol);
    if (hello.user.data)
        log_in(result, hello.user, hello.password);
    if (hello.name.data)
        client_set_text(client, INFO_NAME, hello.name);

    const char *mode = presentation_mode(client->proxy);
    struct slice rest = result->reply;
    int64_t elements = resp_read(&rest).number;
    buffer_append(result->out,
                  (struct slice){result->reply.data, result->reply.length - rest.length});
    for (int64_t i = 0; i + 1 < elements && rest.length; i += 2) {
        struct slice name = resp_skip(&rest);
        struct slice value = resp_skip(&rest);
        buffer_append(result->out, name);
        if (slice_is(resp_peek(name).text, "id"))
            resp_write_integer(result->out, client->info.id);
        else if (slice_is(resp_peek(name).text, "mode") && mode)
            resp_write_bulk(result->out, slice_of(mode));
        else
            buffer_append(result->out, value);
    }
}
