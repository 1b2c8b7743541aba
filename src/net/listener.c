#include "hearth/net/listener.h"

#include <errno.h>
#include <event2/http.h>
#include <event2/listener.h>
#include <netdb.h>
#include <netinet/in.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "hearth/base/clock.h"
#include "hearth/base/log.h"
#include "hearth/net/socket.h"

#define RESUME_INTERVAL (200 * MILLISECOND)
#define WARNING_INTERVAL (60 * SECOND)

enum {
    BACKLOG = 65535 /* the kernel lowers it to net.core.somaxconn */,
    MOST_SOCKETS = 8
};

struct listening_socket {
    int descriptor;
    struct evconnlistener *acceptor;
    struct evhttp_bound_socket *http_binding; /* owns the acceptor, when there is one */
};

struct listener {
    struct loop *loop;
    struct address address;
    struct listening_socket sockets[MOST_SOCKETS];
    size_t count;
    ino_t file; /* of a Unix socket, so that a successor's is not removed */
    struct timer resume;
    listener_callback *accepted;
    void *context;
    struct evhttp *http;
};

static void set_option(int descriptor, int level, int option, bool on)
{
    int value = on;
    setsockopt(descriptor, level, option, &value, sizeof value);
}

/* Two sockets may overlap while both have this set. Left on, it would let in a second Hearth. */
static void allow_overlap(struct listener *const *listeners, size_t count, bool allowed)
{
    for (size_t i = 0; i < count; i++)
        for (size_t j = 0; listeners[i]->address.port && j < listeners[i]->count; j++)
            set_option(listeners[i]->sockets[j].descriptor, SOL_SOCKET, SO_REUSEPORT, allowed);
}

/* Returns zero or an errno value. */
static int add_socket(struct listener *listener, const struct sockaddr *where, socklen_t length,
                      bool overlapping)
{
    int descriptor = socket(where->sa_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (descriptor < 0)
        return errno;
    set_option(descriptor, SOL_SOCKET, SO_REUSEADDR, true);
    if (overlapping)
        set_option(descriptor, SOL_SOCKET, SO_REUSEPORT, true);
    if (where->sa_family == AF_INET6)
        set_option(descriptor, IPPROTO_IPV6, IPV6_V6ONLY, true);
    if (bind(descriptor, where, length) != 0 || listen(descriptor, BACKLOG) != 0) {
        int failure = errno;
        close(descriptor);
        return failure;
    }
    listener->sockets[listener->count++].descriptor = descriptor;
    return 0;
}

/* A socket file that nobody answers on was left by a process that was killed. */
static void remove_stale_file(const char *path, const struct socket_address *where)
{
    struct stat status;
    if (lstat(path, &status) != 0 || !S_ISSOCK(status.st_mode))
        return;
    int probe = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (probe < 0)
        return;
    if (connect(probe, (const struct sockaddr *)&where->storage, where->length) != 0 &&
        errno == ECONNREFUSED)
        unlink(path);
    close(probe);
}

static ino_t file_at(const char *path)
{
    struct stat status;
    return lstat(path, &status) == 0 ? status.st_ino : 0;
}

/* Returns NULL or the reason for failure, as does open_tcp. */
static const char *open_unix(struct listener *listener)
{
    struct socket_address where;
    socket_address_from(&listener->address, &where);
    remove_stale_file(listener->address.host, &where);
    int failure = add_socket(listener, (struct sockaddr *)&where.storage, where.length, false);
    if (failure)
        return strerror(failure);
    listener->file = file_at(listener->address.host);
    return NULL;
}

/* A hosts file may name one address twice. */
static bool is_repeated(const struct addrinfo *first, const struct addrinfo *item)
{
    for (; first != item; first = first->ai_next)
        if (first->ai_addrlen == item->ai_addrlen &&
            memcmp(first->ai_addr, item->ai_addr, item->ai_addrlen) == 0)
            return true;
    return false;
}

static const char *open_tcp(struct listener *listener, bool overlapping)
{
    char port[8];
    snprintf(port, sizeof port, "%u", listener->address.port);
    struct addrinfo hints = {.ai_socktype = SOCK_STREAM, .ai_flags = AI_PASSIVE | AI_NUMERICSERV};
    struct addrinfo *found;
    const char *host = strcmp(listener->address.host, "*") == 0 ? NULL : listener->address.host;
    int status = getaddrinfo(host, port, &hints, &found);
    if (status != 0)
        return status == EAI_SYSTEM ? strerror(errno) : gai_strerror(status);

    /* "localhost" may also stand for ::1 on a machine that has no IPv6. */
    int failure = 0;
    bool tolerable = true;
    for (const struct addrinfo *item = found; item && tolerable; item = item->ai_next) {
        if (listener->count == MOST_SOCKETS || is_repeated(found, item))
            continue;
        failure = add_socket(listener, item->ai_addr, item->ai_addrlen, overlapping);
        tolerable = failure == 0 || failure == EADDRNOTAVAIL || failure == EAFNOSUPPORT;
    }
    freeaddrinfo(found);
    return tolerable && listener->count > 0 ? NULL : strerror(failure);
}

/* Out of descriptors the socket stays readable, and the loop would spin. */
static void pause_accepting(struct evconnlistener *acceptor, void *unused)
{
    static _Thread_local uint64_t next_warning;
    (void)unused;
    int failure = errno;
    evconnlistener_disable(acceptor);
    if (clock_now() < next_warning)
        return;
    next_warning = clock_now() + WARNING_INTERVAL;
    log_write(LOG_WARNING, "cannot accept connections: %s; they wait until that passes",
              strerror(failure));
}

/* Runs all the time: evhttp keeps an acceptor's context, so a pause cannot start this timer. */
static void resume_accepting(void *context)
{
    struct listener *listener = context;
    for (size_t i = 0; i < listener->count; i++)
        evconnlistener_enable(listener->sockets[i].acceptor);
    timer_start(&listener->resume, RESUME_INTERVAL);
}

static struct listener *create(struct loop *loop, const struct address *address)
{
    struct listener *listener = memory_zeroed(1, sizeof *listener);
    listener->loop = loop;
    listener->address = *address;
    timer_init(&listener->resume, loop, resume_accepting, listener);
    return listener;
}

struct listener *listener_adopt(struct loop *loop, struct listener *listener,
                                const struct listener_socket *socket)
{
    if (!listener)
        listener = create(loop, &socket->address);
    listener->file = socket->file;
    if (listener->count < MOST_SOCKETS)
        listener->sockets[listener->count++].descriptor = socket->descriptor;
    else
        close(socket->descriptor);
    return listener;
}

bool listener_lend(const struct listener *listener, size_t index, struct listener_socket *socket)
{
    if (index >= listener->count)
        return false;
    *socket = (struct listener_socket){listener->sockets[index].descriptor, listener->address,
                                       listener->file};
    return true;
}

struct listener *listener_open(struct loop *loop, const struct address *address,
                               struct listener *const *replaced, size_t replaced_count,
                               struct error *error)
{
    struct listener *listener = create(loop, address);
    bool overlapping = false;
    for (size_t i = 0; i < replaced_count; i++)
        overlapping |= replaced[i]->address.port == address->port;
    allow_overlap(replaced, replaced_count, overlapping);
    const char *problem = address->port ? open_tcp(listener, overlapping) : open_unix(listener);
    allow_overlap(replaced, replaced_count, false);
    allow_overlap(&listener, 1, false);
    if (!problem)
        return listener;
    error_set(error, "cannot listen on %s: %s", address_format(address).text, problem);
    listener_close(listener);
    return NULL;
}

static void stop_serving(struct listener *listener)
{
    for (size_t i = 0; i < listener->count; i++) {
        struct listening_socket *each = &listener->sockets[i];
        if (each->http_binding)
            evhttp_del_accept_socket(listener->http, each->http_binding);
        else if (each->acceptor)
            evconnlistener_free(each->acceptor);
        *each = (struct listening_socket){.descriptor = each->descriptor};
    }
}

static void pass_on(struct evconnlistener *acceptor, int descriptor, struct sockaddr *peer,
                    int length, void *context)
{
    (void)acceptor, (void)peer, (void)length;
    struct listener *listener = context;
    listener->accepted(listener->context, descriptor);
}

static void serve(struct listener *listener, listener_callback *accepted, void *context,
                  struct evhttp *http)
{
    stop_serving(listener);
    listener->accepted = accepted;
    listener->context = context;
    listener->http = http;
    for (size_t i = 0; i < listener->count; i++) {
        struct listening_socket *each = &listener->sockets[i];
        each->acceptor = evconnlistener_new(loop_base(listener->loop), pass_on, listener,
                                            LEV_OPT_CLOSE_ON_EXEC, 0, each->descriptor);
        if (!each->acceptor)
            abort(); /* out of memory */
        evconnlistener_set_error_cb(each->acceptor, pause_accepting);
        if (http && !(each->http_binding = evhttp_bind_listener(http, each->acceptor)))
            abort(); /* likewise */
    }
    timer_start(&listener->resume, RESUME_INTERVAL);
}

void listener_serve(struct listener *listener, listener_callback *accepted, void *context)
{
    serve(listener, accepted, context, NULL);
}

void listener_serve_http(struct listener *listener, struct evhttp *http)
{
    serve(listener, NULL, NULL, http);
}

static void accept_backlog(struct listener *listener, int listening)
{
    for (int count = 0; count < BACKLOG; count++) {
        int descriptor = accept(listening, NULL, NULL);
        if (descriptor < 0)
            return;
        evutil_make_socket_nonblocking(descriptor);
        evutil_make_socket_closeonexec(descriptor);
        listener->accepted(listener->context, descriptor);
    }
}

void listener_close(struct listener *listener)
{
    stop_serving(listener);
    if (listener->file && file_at(listener->address.host) == listener->file)
        unlink(listener->address.host);
    for (size_t i = 0; i < listener->count; i++) {
        if (listener->accepted)
            accept_backlog(listener, listener->sockets[i].descriptor);
        close(listener->sockets[i].descriptor);
    }
    timer_free(&listener->resume);
    free(listener);
}

void listener_release(struct listener *listener)
{
    listener->file = 0;
    listener->accepted = NULL;
    listener_close(listener);
}
