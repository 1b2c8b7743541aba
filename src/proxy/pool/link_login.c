#include "hearth/proxy/pool/link_login.h"

#define TAKEOVER_INTERVAL MILLISECOND

/* A connection that is logged in need not be again, but NO-TOUCH could be denied either way. */
static bool may_give(const struct link_login *giver, const struct link_login *taker)
{
    return giver->node == taker->node && list_is_empty(&giver->turn) &&
           giver->profile->no_touch == taker->profile->no_touch;
}

/* Of those with the best offer, the latest. */
static struct link_login *find_giver(const struct link_login *taker)
{
    struct link_login *best = NULL;
    enum offer best_offer = OFFER_LATER;
    LIST_EACH(giver, &taker->profile->identity->links, struct link_login, place) {
        enum offer offer = may_give(giver, taker) ? giver->offer(giver, taker, false) : OFFER_NONE;
        if (offer >= best_offer) {
            best = giver;
            best_offer = offer;
        }
    }
    return best;
}

/* False if it has to wait. A link that nobody waits on takes nothing from another. */
static bool take_over(struct link_login *taker)
{
    struct link_login *giver = link_oldest_call(taker->link) ? find_giver(taker) : NULL;
    if (giver && giver->offer(giver, taker, true) != OFFER_NOW)
        return false;
    list_remove(&taker->turn);
    if (giver)
        link_take_over(taker->link, giver->link);
    else
        link_give_up(taker->link);
    return true;
}

/* Each success may close links, so the list is walked afresh. */
static void on_timer(void *context)
{
    struct proxy *proxy = context;
    struct list *head = &proxy->pool.refused_logins;
    proxy->now = clock_now();
    for (struct list *at = head->next; at != head;)
        at = take_over(CONTAINER_OF(at, struct link_login, turn)) ? head->next : at->next;
    if (!list_is_empty(head))
        timer_start(&proxy->pool.takeover, TAKEOVER_INTERVAL);
}

void link_logins_start(struct proxy *proxy)
{
    list_init(&proxy->pool.refused_logins);
    timer_init(&proxy->pool.takeover, proxy->loop, on_timer, proxy);
}

void link_logins_stop(struct proxy *proxy)
{
    timer_free(&proxy->pool.takeover);
}

struct link *link_login_open(struct link_login *login, bool identifies,
                             const struct link_handler *handler, void *owner)
{
    struct identity *identity = login->profile->identity;
    struct server *server = login->node->server;
    struct handshake handshake = profile_handshake(login->profile);
    struct buffer password = {0};
    if (identity->record)
        user_choose_password(identity->record, &password);
    /* A server may log a connection in by its certificate, which is Hearth's and no client's. */
    bool shows_certificate = server->tls_name && *login->proxy->config->upstream_tls_cert_file;
    if (identity->record || (shows_certificate && !server->lacks_hello))
        handshake.user = identity_user(identity);
    handshake.password = buffer_slice(&password);
    handshake.identifies = identifies;
    login->link = link_open(server, &handshake, handler, owner);
    user_wipe_password(&password);
    list_init(&login->turn);
    list_append(&identity->links, &login->place);
    return login->link;
}

void link_login_on_refused(struct link_login *login)
{
    struct identity *identity = login->profile->identity;
    struct buffer password = {0};
    if (identity->record)
        user_note_refused(identity->record, link_refused_password(login->link));
    if (identity->record && user_choose_password(identity->record, &password)) {
        link_log_in_as(login->link, identity->user, buffer_slice(&password));
    } else {
        list_append(&login->proxy->pool.refused_logins, &login->turn);
        timer_start(&login->proxy->pool.takeover, 0);
    }
    user_wipe_password(&password);
}

bool link_login_has_shared(const struct identity *identity, const struct link_login *beside)
{
    LIST_EACH(login, &identity->links, struct link_login, place)
        if (login->is_shared && link_server_info(login->link) &&
            (!beside || (login != beside && login->node == beside->node)))
            return true;
    return false;
}

/* With no link left, nothing would show that the user's connections have been killed. */
void link_login_end(struct link_login *login)
{
    list_remove(&login->place);
    list_remove(&login->turn);
    if (list_is_empty(&login->profile->identity->links))
        identity_doubt(login->profile->identity);
}

void link_login_move(struct link_login *login, struct identity *identity)
{
    if (identity == login->profile->identity)
        return;
    link_login_end(login);
    list_append(&identity->links, &login->place);
}
