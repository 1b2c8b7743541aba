#include "hearth/admin/http.h"

#include <arpa/inet.h>
#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <event2/http.h>
#include <openssl/evp.h>

#include "hearth/admin/metrics.h"
#include "hearth/admin/status.h"
#include "hearth/net/socket.h"

#define CONNECTION_LIFETIME (10 * SECOND)
#define PLAIN_TEXT "text/plain; charset=utf-8"

enum {
    MOST_CONNECTIONS = 64,
    LARGEST_HEADERS = 16 * 1024,
    LONGEST_CREDENTIALS = 4096
};

struct http {
    struct loop *loop;
    const struct host *host;
    struct evhttp *server;
    struct list visitors; /* oldest first */
    size_t visitor_count;
};

/* One connection, which carries one request. evhttp limits neither their number nor their age. */
struct visitor {
    struct list place;
    struct http *http;
    struct bufferevent *transport;
    struct evhttp_connection *connection;
    struct task arrival;
    struct task dismissal;
    struct timer deadline;
};

static const char *header(struct evhttp_request *request, const char *name)
{
    return evhttp_find_header(evhttp_request_get_input_headers(request), name);
}

/* Any user name will do. */
static bool has_password(const struct host *host, struct evhttp_request *request)
{
    const char *authorization = header(request, "Authorization");
    struct slice encoded = slice_of(authorization ? authorization : "");
    if (!slice_is(slice_split(&encoded, ' '), "Basic") || encoded.length > LONGEST_CREDENTIALS)
        return false;
    unsigned char decoded[LONGEST_CREDENTIALS];
    int length = EVP_DecodeBlock(decoded, (const unsigned char *)encoded.data, (int)encoded.length);
    if (length <= 0)
        return false;
    struct slice credentials = {(const char *)decoded, (size_t)length};
    for (size_t i = 1; i <= 2 && encoded.data[encoded.length - i] == '='; i++)
        credentials.length--; /* padding decodes to NULs */
    slice_split(&credentials, ':');
    return host_password_is(host, credentials);
}

static bool names_loopback(const char *host_header)
{
    struct slice rest = slice_of(host_header ? host_header : "");
    if (slice_starts_with(rest, SLICE("[::1]")))
        return true;
    char *name = slice_copy(slice_split(&rest, ':'));
    struct in_addr number;
    bool loopback = inet_pton(AF_INET, name, &number) == 1
                        ? ntohl(number.s_addr) >> 24 == IN_LOOPBACKNET
                        : slice_is(slice_of(name), "localhost");
    free(name);
    return loopback;
}

/*
 * A local peer may act for a stranger: a reverse proxy, or a browser showing a foreign page whose
 * name has been pointed at 127.0.0.1. The headers give both away.
 */
static bool is_local(struct evhttp_request *request)
{
    struct evhttp_connection *connection = evhttp_request_get_connection(request);
    return socket_peer_is_local(bufferevent_getfd(evhttp_connection_get_bufferevent(connection))) &&
           names_loopback(header(request, "Host")) && !header(request, "Forwarded") &&
           !header(request, "X-Forwarded-For") && !header(request, "X-Real-IP");
}

/* Each of these fills in the body and returns the status. */

static int serve_page(const struct host *host, struct evhttp_request *request, struct buffer *body)
{
    (void)host;
    struct buffer policy = {0};
    status_write_policy(&policy);
    buffer_append(&policy, SLICE("\0"));
    evhttp_add_header(evhttp_request_get_output_headers(request), "Content-Security-Policy",
                      policy.data);
    buffer_free(&policy);
    buffer_append(body, slice_of((const char *)status_page));
    return HTTP_OK;
}

static int serve_status(const struct host *host, struct evhttp_request *request,
                        struct buffer *body)
{
    bool admitted = host_has_password(host) ? has_password(host, request) : is_local(request);
    struct snapshot snapshot = snapshot_take(host);
    status_write_json(&snapshot, admitted, body);
    snapshot_free(&snapshot);
    return HTTP_OK;
}

static int serve_metrics(const struct host *host, struct evhttp_request *request,
                         struct buffer *body)
{
    (void)request;
    struct snapshot snapshot = snapshot_take(host);
    metrics_write(&snapshot, body);
    snapshot_free(&snapshot);
    return HTTP_OK;
}

/* The snapshot returns only once every worker has answered it. */
static int serve_health(const struct host *host, struct evhttp_request *request,
                        struct buffer *body)
{
    (void)request;
    struct snapshot snapshot = snapshot_take(host);
    snapshot_free(&snapshot);
    buffer_append(body, SLICE("ok\n"));
    return HTTP_OK;
}

/* Without a feed Hearth still forwards, so that alone is no reason to send clients elsewhere. */
static int serve_readiness(const struct host *host, struct evhttp_request *request,
                           struct buffer *body)
{
    (void)request;
    if (host->stopping) {
        buffer_append(body, SLICE("shutting down\n"));
        return HTTP_SERVUNAVAIL;
    }
    struct snapshot snapshot = snapshot_take(host);
    bool ready = snapshot.serves;
    snapshot_free(&snapshot);
    buffer_append(body, ready ? SLICE("ready\n") : SLICE("no upstream node can serve requests\n"));
    return ready ? HTTP_OK : HTTP_SERVUNAVAIL;
}

static const struct route {
    const char *path;
    const char *content_type;
    int (*serve)(const struct host *host, struct evhttp_request *request, struct buffer *body);
} routes[] = {
    {"/", "text/html; charset=utf-8", serve_page},
    {"/status.json", "application/json", serve_status},
    {"/metrics", "text/plain; version=0.0.4; charset=utf-8", serve_metrics},
    {"/healthz", PLAIN_TEXT, serve_health},
    {"/readyz", PLAIN_TEXT, serve_readiness},
};

static void reply(struct evhttp_request *request, int status, const char *type, struct slice body)
{
    struct evkeyvalq *headers = evhttp_request_get_output_headers(request);
    evhttp_add_header(headers, "Content-Type", type);
    evhttp_add_header(headers, "X-Content-Type-Options", "nosniff");
    evhttp_add_header(headers, "Cache-Control", "no-store");
    evhttp_add_header(headers, "Connection", "close");
    if (evhttp_request_get_command(request) != EVHTTP_REQ_HEAD)
        evbuffer_add(evhttp_request_get_output_buffer(request), body.data, body.length);
    evhttp_send_reply(request, status, NULL, NULL);
}

static void handle_request(struct evhttp_request *request, void *context)
{
    const struct http *http = context;
    const char *path = evhttp_uri_get_path(evhttp_request_get_evhttp_uri(request));
    for (size_t i = 0; path && i < COUNT_OF(routes); i++) {
        if (strcmp(path, routes[i].path) != 0)
            continue;
        struct buffer body = {0};
        int status = routes[i].serve(http->host, request, &body);
        reply(request, status, routes[i].content_type, buffer_slice(&body));
        buffer_free(&body);
        return;
    }
    reply(request, HTTP_NOTFOUND, PLAIN_TEXT, SLICE("try /, /metrics, /healthz or /readyz\n"));
}

/* evhttp's own limits miss an endless chunk header, and what follows a request. */
static void limit_input(struct evbuffer *input, const struct evbuffer_cb_info *change,
                        void *context)
{
    (void)change;
    struct visitor *visitor = context;
    if (evbuffer_get_length(input) > (size_t)2 * LARGEST_HEADERS)
        task_defer(&visitor->dismissal, visitor->http->loop);
}

static void forget_visitor(struct evhttp_connection *connection, void *context)
{
    (void)connection;
    struct visitor *visitor = context;
    evbuffer_remove_cb(bufferevent_get_input(visitor->transport), limit_input, visitor);
    visitor->http->visitor_count--;
    list_remove(&visitor->place);
    task_cancel(&visitor->dismissal);
    timer_free(&visitor->deadline);
    free(visitor);
}

static void dismiss_visitor(void *context)
{
    struct visitor *visitor = context;
    struct evhttp_connection *connection = visitor->connection;
    evhttp_connection_set_closecb(connection, NULL, NULL);
    forget_visitor(connection, visitor);
    evhttp_connection_free(connection);
}

/* libevent 2.1 announces no new connection, but has by now made it the transport's context. */
static void admit_visitor(void *context)
{
    struct visitor *visitor = context;
    struct http *http = visitor->http;
    void *connection = NULL;
    bufferevent_getcb(visitor->transport, NULL, NULL, NULL, &connection);
    bufferevent_decref(visitor->transport);
    if (!connection) {
        free(visitor);
        return;
    }
    visitor->connection = connection;
    evhttp_connection_set_closecb(connection, forget_visitor, visitor);
    task_init(&visitor->dismissal, dismiss_visitor, visitor);
    timer_init(&visitor->deadline, http->loop, dismiss_visitor, visitor);
    timer_start(&visitor->deadline, CONNECTION_LIFETIME);
    evbuffer_add_cb(bufferevent_get_input(visitor->transport), limit_input, visitor);
    list_append(&http->visitors, &visitor->place);
    if (++http->visitor_count > MOST_CONNECTIONS)
        dismiss_visitor(CONTAINER_OF(http->visitors.next, struct visitor, place));
}

static struct bufferevent *make_transport(struct event_base *base, void *context)
{
    struct bufferevent *transport = bufferevent_socket_new(base, -1, 0);
    if (!transport)
        return NULL;
    bufferevent_incref(transport);
    struct visitor *visitor = memory_zeroed(1, sizeof *visitor);
    visitor->http = context;
    visitor->transport = transport;
    task_init(&visitor->arrival, admit_visitor, visitor);
    task_defer(&visitor->arrival, visitor->http->loop);
    return transport;
}

struct http *http_create(struct loop *loop, const struct host *host)
{
    struct http *http = memory_allocate(sizeof *http);
    *http = (struct http){.loop = loop, .host = host, .server = evhttp_new(loop_base(loop))};
    if (!http->server)
        abort(); /* out of memory */
    list_init(&http->visitors);
    evhttp_set_allowed_methods(http->server, EVHTTP_REQ_GET | EVHTTP_REQ_HEAD);
    evhttp_set_max_headers_size(http->server, LARGEST_HEADERS);
    evhttp_set_max_body_size(http->server, 0);
    evhttp_set_bevcb(http->server, make_transport, http);
    evhttp_set_gencb(http->server, handle_request, http);
    return http;
}

void http_destroy(struct http *http)
{
    if (!http)
        return;
    LIST_EACH(visitor, &http->visitors, struct visitor, place)
        dismiss_visitor(visitor);
    evhttp_free(http->server);
    free(http);
}

struct evhttp *http_server(const struct http *http)
{
    return http->server;
}
