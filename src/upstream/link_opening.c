/* A link's way from nothing to ready: connecting, riding out an outage, and the handshake. */
#include <openssl/crypto.h>

#include "hearth/base/assert.h"
#include "hearth/resp/reader.h"
#include "hearth/upstream/link_internal.h"

#define RETRY_INTERVAL (20 * MILLISECOND)

void link_forget_login(struct link *link)
{
    if (link->login.data)
        OPENSSL_cleanse(link->login.data, link->login.capacity);
    buffer_free(&link->login);
    buffer_free(&link->refusal);
    link->handshake.user = link->handshake.password = (struct slice){0};
}

void link_set_login(struct link *link, struct slice user, struct slice password)
{
    link_forget_login(link);
    if (!user.data)
        return;
    buffer_reserve(&link->login, user.length + password.length);
    buffer_append(&link->login, user);
    buffer_append(&link->login, password);
    link->handshake.user = (struct slice){link->login.data, user.length};
    link->handshake.password = (struct slice){link->login.data + user.length, password.length};
}

static void disconnect(struct link *link)
{
    if (link->stream)
        stream_close(link->stream);
    link->stream = NULL;
    link->reached = false;
    link->framer = (struct resp_framer){0};
    link->heard_at = clock_now();
}

static void reconnect(struct link *link)
{
    disconnect(link);
    task_defer(&link->task, link->context->loop);
}

/* Nothing has been sent, so early in an outage it can wait for the server to come back. */
static void hold_or_abandon(struct link *link, const char *reason)
{
    if (!link->handler || !server_may_return(link->server)) {
        link_abandon(link, reason);
        return;
    }
    disconnect(link);
    link_start_timing(link, RETRY_INTERVAL);
}

static void send_handshake(struct link *link, const struct handshake *handshake)
{
    link->steps_due =
        handshake_write(handshake, link->server->lacks_hello, stream_output(link->stream));
}

void link_connect(struct link *link)
{
    struct server *server = link->server;
    enum server_readiness readiness = server_locate(server, &link->task, &link->peer);
    if (readiness == SERVER_BACKING_OFF)
        hold_or_abandon(link, server->failure.text);
    if (readiness != SERVER_READY)
        return;
    if (server->tls_name && !link->context->tls) {
        link_abandon(link, "TLS to the upstream has been turned off");
        return;
    }
    link->setup_time = clock_now();
    link->stream = stream_connect(link->context->loop, &link->peer,
                                  server->tls_name ? link->context->tls : NULL, server->tls_name,
                                  &link_stream_handler, link);
    send_handshake(link, &link->handshake);
}

void link_on_failed(void *owner, const char *reason)
{
    struct link *link = owner;
    if (link->ready) {
        server_note_loss(link->server);
        link_abandon(link, reason);
    } else if (server_note_failure(link->server, &link->peer, reason) && link->stream) {
        reconnect(link);
    } else {
        hold_or_abandon(link, reason);
    }
}

void link_on_opening_timer(struct link *link)
{
    uint64_t now = clock_now();
    uint64_t deadline = link->heard_at + link->context->config->upstream_timeout;
    bool is_refused = link->refusal.data;
    if (now >= deadline && is_refused) {
        link_give_up(link);
    } else if (now >= deadline && link->stream && stream_is_handshaking(link->stream)) {
        link_on_failed(link, "no answer within upstream-timeout; the port may not speak TLS");
    } else if (now >= deadline) {
        link_on_failed(link, "no answer within upstream-timeout");
    } else if (!link->stream && !is_refused) {
        task_defer(&link->task, link->context->loop);
    }
    if (!link->closed && !link->timing)
        link_start_timing(link, now < deadline ? deadline - now
                                               : link->context->config->upstream_timeout);
}

static void become_ready(struct link *link)
{
    link->ready = true;
    link->ready_at = clock_now();
    link->setup_time = link->ready_at - link->setup_time;
    link->server->declined = false;
    link_forget_login(link);
    buffer_move(stream_output(link->stream), &link->held);
    if (link->handler && link->handler->ready)
        link->handler->ready(link->owner);
}

static void fail_handshake(struct link *link, enum outcome outcome, struct slice reply)
{
    struct error reason;
    error_set(&reason, "%.*s", SLICE_PRINT(handshake_error_text(reply)));
    link_shut(link, outcome, reason.text, reply);
}

static void hear_error(struct link *link, struct slice reply)
{
    bool is_first = link->steps_due & HANDSHAKE_HELLO;
    /* Some servers ask for a login before they look at the command. A real HELLO would log in. */
    bool is_ignored = link->handshake.user.data && resp_error_is(reply, "NOAUTH");
    bool is_unknown = is_first && (resp_error_is(reply, "ERR unknown command") ||
                                   resp_error_is(reply, "NOPROTO") || is_ignored);
    bool is_refusal = !is_unknown && handshake_is_refusal(reply);
    if (is_unknown && link->handshake.protocol == 2 && !link->tried_without_hello) {
        link->server->lacks_hello = link->tried_without_hello = true;
        reconnect(link);
    } else if (is_refusal && link->handler && link->handler->refused) {
        buffer_append(&link->refusal, reply);
        disconnect(link);
        link->handler->refused(link->owner);
    } else {
        link->server->declined |= is_first && !is_unknown && !is_refusal;
        fail_handshake(link, is_refusal ? OUTCOME_REFUSED : OUTCOME_DECLINED, reply);
    }
}

void link_hear_handshake(struct link *link, struct slice reply)
{
    enum handshake_step step = link_declined_step(link);
    if (step == HANDSHAKE_IDENTIFY) {
        link->server_info.run_id = handshake_read_run_id(reply);
    } else if (!resp_is_error(reply)) {
        if (step == HANDSHAKE_HELLO)
            link->server->info = link->server_info = handshake_read_hello(reply);
    } else if (!link->handshake.allows_noauth || !resp_error_is(reply, "NOAUTH")) {
        hear_error(link, reply);
        return;
    }
    link->steps_due &= ~(unsigned)step;
    if (link->steps_due == 0)
        become_ready(link);
}

enum handshake_step link_declined_step(const struct link *link)
{
    return (enum handshake_step)(link->steps_due & -link->steps_due);
}

struct slice link_refused_password(const struct link *link)
{
    return link->handshake.password;
}

void link_log_in_as(struct link *link, struct slice user, struct slice password)
{
    link_set_login(link, user, password);
    reconnect(link);
}

/* The link keeps its login, which it needs if this connection fails and it makes another. */
void link_take_over(struct link *link, struct link *donor)
{
    ASSERT(donor->ready && !donor->oldest && donor->server == link->server && !link->stream);
    struct handshake handshake = link->handshake;
    handshake.user = (struct slice){0};
    handshake.reselects = donor->handshake.database != 0;
    task_cancel(&link->task);
    buffer_free(&link->refusal);
    link->stream = donor->stream;
    link->framer = donor->framer;
    link->peer = donor->peer;
    link->reached = true;
    link->setup_time = link->heard_at = clock_now();
    stream_set_owner(link->stream, link);
    send_handshake(link, &handshake);
    donor->stream = NULL;
    link_shut(donor, OUTCOME_UNSENT, "another link has taken its connection over", SLICE(""));
}

void link_give_up(struct link *link)
{
    struct buffer refusal = link->refusal;
    link->refusal = (struct buffer){0};
    fail_handshake(link, OUTCOME_REFUSED, buffer_slice(&refusal));
    buffer_free(&refusal);
}

void link_probe(struct server *server)
{
    link_open(server, &(struct handshake){.protocol = 2, .allows_noauth = true}, NULL, NULL);
}
