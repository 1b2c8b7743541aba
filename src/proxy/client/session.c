#include "hearth/proxy/client/session.h"

#include "hearth/base/assert.h"

void session_start(struct client *client)
{
    client->session = (struct client_session){.profile.protocol = 2};
}

static void leave_identity(struct client *client)
{
    struct identity *identity = client->session.profile.identity;
    if (identity)
        identity->clients--;
    identity_release(identity);
    user_wipe_password(&client->session.password);
}

void session_reset(struct client *client)
{
    ASSERT(list_is_empty(&client->binding.private_links));
    leave_identity(client);
    session_start(client);
    client_set_text(client, INFO_USER, SLICE(""));
    client_set_text(client, INFO_NAME, SLICE(""));
    client_set_state(client, CLIENT_UNAUTHENTICATED);
}

void session_confirm(struct client *client, uint64_t time)
{
    struct client_session *session = &client->session;
    struct user *record = session->profile.identity->record;
    session->admitted_at = time;
    if (record)
        user_note_accepted(record, buffer_slice(&session->password), time);
}

void session_log_in(struct client *client, struct slice user, struct slice password, uint64_t time)
{
    struct identity *identity = identity_get(client->proxy, user);
    identity->clients++;
    leave_identity(client);
    buffer_append(&client->session.password, password);
    client->session.profile.identity = identity;
    session_confirm(client, time);
    client_set_text(client, INFO_USER, identity->user);
    client_set_state(client, CLIENT_READY);
}

void session_set_admission(struct client *client, enum admission admission)
{
    client->session.admission = admission;
}

void session_select(struct client *client, int database)
{
    client->session.profile.database = database;
}

void session_set_protocol(struct client *client, uint8_t protocol)
{
    client->session.profile.protocol = protocol;
}

void session_set_no_touch(struct client *client, bool on)
{
    client->session.profile.no_touch = on;
}

void session_set_no_evict(struct client *client, bool on)
{
    client->session.no_evict = on;
}

void session_set_reply_mode(struct client *client, enum reply_mode mode)
{
    client->session.reply_mode = mode;
}

void session_set_redirect(struct client *client, int64_t id)
{
    client->session.redirect_id = id;
}

void session_follow_links(struct client *client)
{
    struct client_session *session = &client->session;
    session->upstream_state = 0;
    memset(session->subscriptions, 0, sizeof session->subscriptions);
    LIST_EACH(own, &client->binding.private_links, struct private_link, place) {
        session->upstream_state |= own->state;
        for (size_t kind = 0; kind < SUBSCRIPTION_KINDS; kind++)
            session->subscriptions[kind] += own->subscriptions[kind];
    }
}
