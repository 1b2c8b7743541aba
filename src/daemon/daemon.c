#include "hearth/daemon/daemon.h"

#include <event2/event.h>
#include <signal.h>
#include <unistd.h>

#include "hearth/admin/http.h"
#include "hearth/admin/sessions.h"
#include "hearth/daemon/ports.h"
#include "hearth/daemon/system.h"
#include "hearth/daemon/workers.h"
#include "hearth/tier/lazyfree.h"

#define DRAIN_POLL_INTERVAL (10 * MILLISECOND)

static const int handled_signals[] = {SIGHUP, SIGINT, SIGTERM};

struct daemon {
    const struct arguments *arguments;
    struct loop *loop;
    struct event *signals[COUNT_OF(handled_signals)];
    struct setup *setup;
    struct ports ports;
    struct workers *workers;
    struct host host; /* what the admin and HTTP ports see of all this */
    struct sessions *sessions;
    struct sessions *sentinel_sessions;
    struct http *http;
    struct timer drain_timer;
    uint64_t drain_deadline; /* zero until shutdown begins */
};

static void accept_plain(void *context, int descriptor)
{
    struct daemon *daemon = context;
    workers_accept(daemon->workers, descriptor, NULL);
}

static void accept_tls(void *context, int descriptor)
{
    struct daemon *daemon = context;
    workers_accept(daemon->workers, descriptor, daemon->setup->client_tls);
}

static void accept_admin(void *context, int descriptor)
{
    struct daemon *daemon = context;
    sessions_accept(daemon->sessions, descriptor);
}

static void accept_sentinel(void *context, int descriptor)
{
    struct daemon *daemon = context;
    sessions_accept(daemon->sentinel_sessions, descriptor);
}

static void serve_ports(struct daemon *daemon)
{
    struct port_services services = {accept_plain,    accept_tls, accept_admin,
                                     accept_sentinel, daemon,     http_server(daemon->http)};
    ports_serve(&daemon->ports, &services);
}

/* Opens the listeners and the log. After this nothing can fail. */
static bool open_resources(struct daemon *daemon, struct config *config, struct ports *ports,
                           struct error *error)
{
    if (!ports_prepare(ports, &daemon->ports, config, daemon->loop, error))
        return false;
    int log = log_open(config->logfile, error);
    if (log < 0) {
        ports_close(ports, &daemon->ports);
        return false;
    }
    log_configure(config->loglevel, log);
    system_fit_descriptors(config);
    return true;
}

/* Puts all of `setup` into force or none. Takes it over, and passes on a failure to make it. */
static bool adopt(struct daemon *daemon, struct setup *setup, struct error *error)
{
    struct ports ports;
    if (!setup || !open_resources(daemon, setup->config, &ports, error)) {
        setup_free(setup);
        return false;
    }
    setup_log_changes(daemon->setup, setup);
    ports_close(&daemon->ports, &ports); /* its last arrivals still need the old TLS context */
    daemon->ports = ports;
    workers_configure(daemon->workers, setup);
    setup_free(daemon->setup);
    daemon->setup = setup;
    daemon->host.config = setup->config;
    daemon->host.client_tls = setup->client_tls;
    daemon->host.upstream_tls = setup->upstream_tls;
    serve_ports(daemon);
    return true;
}

static bool reload(void *context, struct error *error)
{
    struct daemon *daemon = context;
    if (daemon->drain_deadline)
        return error_set(error, "Hearth is shutting down");
    system_notify("RELOADING=1");
    bool done = adopt(daemon, setup_load(daemon->arguments, daemon->setup, error), error);
    daemon->host.last_reload_failed = !done;
    if (done) {
        daemon->host.reloads++;
        log_write(LOG_NOTICE, "configuration reloaded");
    } else {
        daemon->host.reload_failures++;
        log_write(LOG_WARNING, "reload failed, and nothing has changed: %s", error->text);
    }
    system_notify("READY=1");
    return done;
}

static bool amend(void *context, const struct config_override *changes, size_t count,
                  struct error *error)
{
    struct daemon *daemon = context;
    if (daemon->drain_deadline)
        return error_set(error, "Hearth is shutting down");
    return adopt(daemon, setup_amend(daemon->setup, changes, count, error), error);
}

static void call_worker(void *context, size_t index, host_visitor *visit, void *argument)
{
    struct daemon *daemon = context;
    workers_call(daemon->workers, index, visit, argument);
}

static void check_drained(void *context)
{
    struct daemon *daemon = context;
    size_t clients = workers_count_clients(daemon->workers);
    if (clients > 0 && clock_now() < daemon->drain_deadline) {
        timer_start(&daemon->drain_timer, DRAIN_POLL_INTERVAL);
        return;
    }
    if (clients > 0)
        log_write(LOG_WARNING, "closing clients that are still waiting for replies: %zu", clients);
    loop_stop(daemon->loop);
}

static void begin_shutdown(struct daemon *daemon)
{
    log_write(LOG_NOTICE, "shutting down: finishing the requests in flight");
    system_notify("STOPPING=1");
    daemon->drain_deadline = clock_now() + daemon->setup->config->shutdown_timeout;
    ports_close(&daemon->ports, NULL);
    workers_drain(daemon->workers);
    timer_start(&daemon->drain_timer, 0);
}

static void handle_signal(int number, short events, void *context)
{
    (void)events;
    struct daemon *daemon = context;
    if (number == SIGHUP)
        reload(daemon, &(struct error){""});
    else if (daemon->drain_deadline)
        daemon->drain_deadline = clock_now(); /* asked twice: stop waiting */
    else
        begin_shutdown(daemon);
}

static bool watch_signals(struct daemon *daemon, struct error *error)
{
    for (size_t i = 0; i < COUNT_OF(handled_signals); i++) {
        daemon->signals[i] =
            evsignal_new(loop_base(daemon->loop), handled_signals[i], handle_signal, daemon);
        if (!daemon->signals[i] || evsignal_add(daemon->signals[i], NULL) != 0)
            return error_set(error, "cannot handle signals");
    }
    return true;
}

static void start_admin(struct daemon *daemon)
{
    daemon->host = (struct host){
        .config = daemon->setup->config,
        .client_tls = daemon->setup->client_tls,
        .upstream_tls = daemon->setup->upstream_tls,
        .config_path = daemon->arguments->path ? daemon->arguments->path : "",
        .registry = workers_registry(daemon->workers),
        .started_at = clock_now(),
        .context = daemon,
        .call_worker = call_worker,
        .reload = reload,
        .amend = amend,
    };
    daemon->sessions = sessions_create(daemon->loop, &daemon->host, SESSIONS_ADMIN);
    daemon->sentinel_sessions = sessions_create(daemon->loop, &daemon->host, SESSIONS_SENTINEL);
    daemon->http = http_create(daemon->loop, &daemon->host);
}

static bool start(struct daemon *daemon, struct error *error)
{
    struct ports ports;
    if (!watch_signals(daemon, error) ||
        !(daemon->setup = setup_load(daemon->arguments, NULL, error)) ||
        !open_resources(daemon, daemon->setup->config, &ports, error))
        return false;
    daemon->ports = ports;
    log_write(LOG_NOTICE, "Hearth %s is starting as process %jd", PACKAGE_VERSION,
              (intmax_t)getpid());
    if (!(daemon->workers = workers_start(daemon->setup, error)))
        return false;
    start_admin(daemon);
    serve_ports(daemon);
    log_write(LOG_NOTICE, "ready to accept connections");
    system_notify("READY=1");
    return true;
}

/* Undoes as much as start did. */
static void finish(struct daemon *daemon)
{
    ports_close(&daemon->ports, NULL);
    http_destroy(daemon->http);
    sessions_destroy(daemon->sessions);
    sessions_destroy(daemon->sentinel_sessions);
    workers_stop(daemon->workers);
    lazyfree_stop();
    timer_free(&daemon->drain_timer);
    for (size_t i = 0; i < COUNT_OF(handled_signals) && daemon->signals[i]; i++) {
        event_free(daemon->signals[i]);
        signal(handled_signals[i], SIG_IGN); /* one more must not spoil the exit status */
    }
    loop_destroy(daemon->loop);
    setup_free(daemon->setup);
}

bool daemon_run(const struct arguments *arguments, struct error *error)
{
    struct daemon daemon = {.arguments = arguments, .loop = loop_create(error)};
    if (!daemon.loop)
        return false;
    timer_init(&daemon.drain_timer, daemon.loop, check_drained, &daemon);
    memory_start();
    log_start();
    bool started = start(&daemon, error);
    if (started)
        loop_run(daemon.loop);
    finish(&daemon);
    if (started)
        log_write(LOG_NOTICE, "stopped");
    log_stop();
    return started;
}
