#include "hearth/proxy/commands/login_queue.h"

#include "hearth/proxy/route/forward.h"
#include "hearth/proxy/route/retry.h"
#include "hearth/proxy/route/route.h"
#include "hearth/resp/reader.h"
#include "hearth/upstream/control.h"

/* Spare connections count against the upstream's maxclients, so they go soon. */
#define SPARE_LIFE SECOND
#define CROWDED_TIME (10 * SECOND)
enum {
    LEADERS = 256
};

/*
 * Each takes one password at a time. Since 7.2, Redis sends nothing for a failed login while it has
 * other replies to send, and the next one's +OK would then be taken for it.
 */
struct login_link {
    struct list place; /* among all */
    struct list idle_place;
    struct login_queue *queue;
    struct link *link;
    uint64_t node_serial;
    uint64_t idle_since;
    struct question *question;
    bool is_spare; /* it counts against max-private-connections */
    bool is_opening;
};

struct question {
    struct list turn;
    struct list followers; /* that ask the same, and wait to hear what this one gets */
    struct request *request;
    struct login_link *place;
    enum login_question kind;
    struct memo memo;
    bool is_repeatable;
    bool has_followed;
    bool came_in_time; /* before the one that it follows was sent, so any answer holds for it too */
    struct buffer bytes;
};

/*
 * Redis closes a connection that is not logged in once about a kilobyte of replies waits for it. So
 * the anonymous link takes one greeting and one command at a time.
 */
struct lane {
    struct list waiting;
    struct question *asked;
};

struct login_queue {
    struct proxy *proxy;
    struct login_link *anonymous;
    struct lane greetings;
    struct lane commands;
    struct list links;
    struct list idle; /* the most recently used last */
    size_t password_links;
    size_t opening_links;
    uint64_t crowded_until; /* the upstream has turned one away */

    struct list arrivals;
    struct list waiting; /* for a link */
    size_t waiting_count;
    struct question *leaders[LEADERS];
    struct task task;
};

/* Returns its link, which the caller must deal with. */
static struct link *destroy_link(struct login_link *place)
{
    struct login_queue *queue = place->queue;
    struct link *link = place->link;
    if (place == queue->anonymous)
        queue->anonymous = NULL;
    else
        queue->password_links--;
    if (place->question)
        place->question->place = NULL;
    if (place->is_spare)
        private_link_end_use(queue->proxy);
    queue->opening_links -= place->is_opening;
    list_remove(&place->place);
    list_remove(&place->idle_place);
    task_defer(&queue->task, queue->proxy->loop);
    free(place);
    return link;
}

static void make_idle(struct login_link *place)
{
    place->question = NULL;
    place->idle_since = clock_now();
    list_append(&place->queue->idle, &place->idle_place);
    task_defer(&place->queue->task, place->queue->proxy->loop);
}

static void on_ready(void *owner)
{
    struct login_link *place = owner;
    if (!place->is_opening)
        return;
    place->is_opening = false;
    place->queue->opening_links--;
    make_idle(place);
}

static void on_closed(void *owner, enum outcome outcome, const char *reason)
{
    (void)outcome;
    (void)reason;
    struct login_link *place = owner;
    if (place->is_opening)
        place->queue->crowded_until = clock_now() + CROWDED_TIME;
    destroy_link(place);
}

/* The handshake is there so that a server's turning the link away is not taken for an answer. */
static struct login_link *open_link(struct login_queue *queue, const struct node *node)
{
    static const struct link_handler handler = {.ready = on_ready, .closed = on_closed};
    static const struct handshake handshake = {.protocol = 2, .allows_noauth = true};
    struct login_link *place = memory_allocate(sizeof *place);
    *place = (struct login_link){.queue = queue, .node_serial = node->serial};
    place->link = link_open(node->server, &handshake, &handler, place);
    list_init(&place->idle_place);
    list_append(&queue->links, &place->place);
    return place;
}

/* They leave half of max-private-connections to those who cannot do without. */
static void open_spares(struct login_queue *queue, const struct node *node)
{
    struct proxy *proxy = queue->proxy;
    if (node->server->back_off || proxy->now < queue->crowded_until)
        return;
    while (queue->opening_links < queue->waiting_count &&
           2 * private_link_room(proxy) > (size_t)proxy->config->max_private_connections + 1 &&
           private_link_begin_use(proxy)) {
        struct login_link *place = open_link(queue, node);
        place->is_spare = place->is_opening = true;
        queue->password_links++;
        queue->opening_links++;
    }
}

/* NULL if all are taken. The first is used before it is ready, and so can wait out an outage. */
static struct login_link *take_link(struct login_queue *queue, const struct node *node)
{
    if (queue->password_links == 0) {
        queue->password_links++;
        return open_link(queue, node);
    }
    if (list_is_empty(&queue->idle))
        return NULL;
    struct login_link *place = CONTAINER_OF(queue->idle.previous, struct login_link, idle_place);
    list_remove(&place->idle_place);
    return place;
}

static bool is_greeting(const struct question *question)
{
    return question->kind != QUESTION_COMMAND && question->kind != QUESTION_LOGIN;
}

/* What a link would begin with, for this client. */
static void write_greeting(struct question *question, bool lacks_hello)
{
    const struct client_session *session = &question->request->client->session;
    struct handshake handshake = {.protocol = 2, .password = buffer_slice(&session->password)};
    if (session->profile.identity)
        handshake.user = session->profile.identity->user;
    user_wipe_password(&question->bytes);
    handshake_write(&handshake, lacks_hello, &question->bytes);
}

static void send_question(struct question *question, struct link *link, const struct node *node)
{
    struct proxy *proxy = question->request->proxy;
    if (is_greeting(question))
        write_greeting(question, node->server->lacks_hello);
    memo_stamp(proxy, &question->memo);
    proxy->counters.forwarded_commands += question->kind == QUESTION_LOGIN;
    request_send(question->request, link, buffer_slice(&question->bytes));
}

/* Without RESET, only a new connection can say whether a password is needed now. */
static void on_reset(void *context, struct slice reply)
{
    if (resp_is_error(reply))
        link_release(destroy_link(context));
}

static struct lane *lane_of(const struct question *question)
{
    struct login_queue *queue = question->request->proxy->login_queue;
    return is_greeting(question) ? &queue->greetings : &queue->commands;
}

static void send_anonymously(struct login_queue *queue, struct question *question,
                             const struct node *node)
{
    lane_of(question)->asked = question;
    LIST_EACH(other, &queue->greetings.waiting, struct question, turn) {
        if (!is_greeting(question) || !memo_is_same(&other->memo, &question->memo))
            break;
        other->came_in_time = true;
        list_remove(&other->turn);
        list_append(&question->followers, &other->turn);
    }
    if (!queue->anonymous)
        queue->anonymous = open_link(queue, node);
    control_send(queue->anonymous->link, on_reset, queue->anonymous, "RESET");
    send_question(question, queue->anonymous->link, node);
}

static bool has_timed_out(const struct request *request)
{
    return request->proxy->now >= request->first_sent_at + request->proxy->config->upstream_timeout;
}

static bool is_remembered(const struct question *question)
{
    return question->kind != QUESTION_COMMAND && memos_are_allowed(question->request->proxy);
}

static struct question **leader_for(const struct question *question)
{
    return &question->request->proxy->login_queue->leaders[question->memo.digest[0] % LEADERS];
}

static void ask_again(struct question *follower)
{
    struct proxy *proxy = follower->request->proxy;
    follower->came_in_time = false;
    list_remove(&follower->turn);
    list_append(&proxy->login_queue->arrivals, &follower->turn);
    task_defer(&proxy->login_queue->task, proxy->loop);
}

static void conclude(struct question *question, struct slice reply, enum outcome outcome)
{
    struct request *request = question->request;
    if (*leader_for(question) == question)
        *leader_for(question) = NULL;
    LIST_EACH(follower, &question->followers, struct question, turn)
        ask_again(follower);
    user_wipe_password(&question->bytes);
    free(question);
    forward_on_reply(&request->call, reply, outcome);
}

/* In an outage they fail together, or each would wait for its turn to. */
static void share_outcome(struct question *question, struct slice reply, enum outcome outcome)
{
    if (outcome != OUTCOME_ANSWERED && outcome != OUTCOME_UNSENT)
        return;
    LIST_EACH(follower, &question->followers, struct question, turn) {
        if (!follower->came_in_time)
            continue;
        list_remove(&follower->turn);
        follower->request->call.sent_at = question->request->call.sent_at;
        conclude(follower, reply, outcome);
    }
}

/* True if that has dealt with it. A failed login always goes upstream, to be logged there. */
static bool recall(struct question *question)
{
    struct request *request = question->request;
    struct memo_answer answer = {0};
    if (is_remembered(question))
        answer = memo_find(request->proxy, &question->memo);
    if (!answer.reply.data || (resp_is_error(answer.reply) && question->kind != QUESTION_SCREEN) ||
        (question->kind == QUESTION_CONFIRM &&
         answer.asked_at < request->client->session.profile.identity->doubted_at))
        return false;
    request->proxy->counters.remembered_replies++;
    request->call.sent_at = answer.asked_at;
    conclude(question, answer.reply, OUTCOME_ANSWERED);
    return true;
}

static bool needs_password_link(const struct question *question)
{
    return question->kind == QUESTION_CONFIRM || question->kind == QUESTION_LOGIN;
}

/* Wrong passwords are not kept, or they could crowd out the right ones. */
static void remember(const struct question *question, struct slice reply)
{
    struct proxy *proxy = question->request->proxy;
    if (!resp_is_error(reply) || (!needs_password_link(question) && handshake_is_refusal(reply)))
        memo_keep(proxy, &question->memo, reply);
    else
        memo_forget(proxy, &question->memo);
}

static void on_reply(struct call *call, struct slice reply, enum outcome outcome)
{
    struct request *request = CONTAINER_OF(call, struct request, call);
    struct question *question = request->context;
    request->proxy->now = clock_now();
    if (question->place)
        make_idle(question->place);
    question->place = NULL;
    if (lane_of(question)->asked == question) {
        lane_of(question)->asked = NULL;
        task_defer(&request->proxy->login_queue->task, request->proxy->loop);
    }
    /* The link may have gone a moment ago with the user on it, or its node may be down. A
     * greeting may have been written before the server was known to lack HELLO. */
    bool is_misworded = is_greeting(question) && resp_error_is(reply, "ERR unknown command");
    if ((outcome == OUTCOME_UNSENT || outcome == OUTCOME_LOST || is_misworded) &&
        request->state == REQUEST_SENT && request->client && !has_timed_out(request) &&
        question->is_repeatable) {
        question->is_repeatable = false;
        retry_soon(request, NULL);
        return;
    }
    if (outcome == OUTCOME_ANSWERED && is_remembered(question))
        remember(question, reply);
    share_outcome(question, reply, outcome);
    conclude(question, reply, outcome);
}

/* True if it has failed for want of a client, of time or of a node. */
static bool give_up(struct request *request, const struct node *node)
{
    if (!request->client || has_timed_out(request))
        route_fail(request, "got no answer to earlier logins within upstream-timeout");
    else if (!node)
        route_fail_for_outage(request);
    else
        return false;
    return true;
}

static void sort_arrival(struct login_queue *queue, struct question *question,
                         const struct node *node)
{
    list_remove(&question->turn);
    if (give_up(question->request, node) || (question->has_followed && recall(question)))
        return;
    if (needs_password_link(question)) {
        list_append(&queue->waiting, &question->turn);
        queue->waiting_count++;
    } else {
        list_append(&lane_of(question)->waiting, &question->turn);
    }
}

static void advance_lane(struct login_queue *queue, struct lane *lane, const struct node *node)
{
    while (!lane->asked && !list_is_empty(&lane->waiting)) {
        struct question *question = CONTAINER_OF(lane->waiting.next, struct question, turn);
        list_remove(&question->turn);
        if (!give_up(question->request, node))
            send_anonymously(queue, question, node);
    }
}

/* False if it has to go on waiting. */
static bool send_first(struct login_queue *queue, const struct node *node)
{
    struct question *question = CONTAINER_OF(queue->waiting.next, struct question, turn);
    bool is_wanted = node && question->request->client && !has_timed_out(question->request);
    if (is_wanted && !(question->place = take_link(queue, node)))
        return false;
    list_remove(&question->turn);
    queue->waiting_count--;
    if (!give_up(question->request, node)) {
        question->place->question = question;
        send_question(question, question->place->link, node);
    }
    return true;
}

static void advance(void *context)
{
    struct login_queue *queue = context;
    struct proxy *proxy = queue->proxy;
    const struct node *node = topology_node(&proxy->topology, NO_SLOT);
    proxy->now = clock_now();
    while (!list_is_empty(&queue->arrivals))
        sort_arrival(queue, CONTAINER_OF(queue->arrivals.next, struct question, turn), node);
    advance_lane(queue, &queue->greetings, node);
    advance_lane(queue, &queue->commands, node);
    while (queue->waiting_count && send_first(queue, node))
        continue;
    if (queue->waiting_count && node)
        open_spares(queue, node);
}

static void enqueue(struct request *request)
{
    struct login_queue *queue = request->proxy->login_queue;
    list_append(&queue->arrivals, &((struct question *)request->context)->turn);
    task_defer(&queue->task, request->proxy->loop);
}

void login_queue_ask(struct request *request, enum login_question kind, struct slice bytes)
{
    struct question *question = memory_allocate(sizeof *question);
    *question = (struct question){.request = request, .kind = kind, .is_repeatable = true};
    list_init(&question->turn);
    list_init(&question->followers);
    if (is_greeting(question))
        write_greeting(question, false);
    else
        buffer_append(&question->bytes, bytes);
    /* Without HELLO a greeting is answered, though the same bytes from a client would not be. */
    buffer_append(&question->bytes, is_greeting(question) ? SLICE("?") : SLICE(""));
    question->memo = memo_of(request->proxy, NULL, buffer_slice(&question->bytes), MEMO_BRIEF);
    request_hold(request, HOLD_ALL);
    request_set_state(request, REQUEST_QUEUED);
    request->context = question;
    request->call.done = on_reply;
    request->call.in_pieces = false;
    request->resend = enqueue;
    if (recall(question))
        return;

    struct question **leader = leader_for(question);
    if (is_remembered(question) && *leader && memo_is_same(&(*leader)->memo, &question->memo)) {
        question->has_followed = true;
        list_append(&(*leader)->followers, &question->turn);
        return;
    }
    if (is_remembered(question))
        *leader = question;
    enqueue(request);
}

struct link *login_queue_find_idle(const struct proxy *proxy, const struct node *node,
                                   const struct link *link)
{
    LIST_EACH(place, &proxy->login_queue->idle, struct login_link, idle_place)
        if (place->link == link && place->node_serial == node->serial)
            return place->link;
    return NULL;
}

void login_queue_maintain(struct proxy *proxy)
{
    struct login_queue *queue = proxy->login_queue;
    const struct node *node = topology_node(&proxy->topology, NO_SLOT);
    uint64_t life = proxy->now < queue->crowded_until ? 0 : SPARE_LIFE;
    LIST_EACH(place, &queue->links, struct login_link, place) {
        bool is_idle = !list_is_empty(&place->idle_place) && proxy->now > place->idle_since + life;
        if ((node && place->node_serial != node->serial) || (is_idle && place->is_spare))
            link_close(destroy_link(place));
    }
}

void login_queue_start(struct proxy *proxy)
{
    struct login_queue *queue = proxy->login_queue = memory_zeroed(1, sizeof *queue);
    queue->proxy = proxy;
    list_init(&queue->links);
    list_init(&queue->idle);
    list_init(&queue->greetings.waiting);
    list_init(&queue->commands.waiting);
    list_init(&queue->arrivals);
    list_init(&queue->waiting);
    task_init(&queue->task, advance, queue);
}

void login_queue_stop(struct proxy *proxy)
{
    task_cancel(&proxy->login_queue->task);
    free(proxy->login_queue);
}
