#include "hearth/daemon/daemon.h"

#include <event2/event.h>
#include <signal.h>
#include <unistd.h>

#include "hearth/admin/http.h"
#include "hearth/admin/sessions.h"
#include "hearth/daemon/departure.h"
#include "hearth/daemon/system.h"
#include "hearth/daemon/upgrade.h"
#include "hearth/net/socket.h"
#include "hearth/tier/lazyfree.h"

static const int handled_signals[] = {SIGHUP, SIGINT, SIGTERM, SIGUSR2};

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
    struct upgrade *upgrade;
    struct departure departure;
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
    socket_set_keepalive(config->tcp_keepalive);
    return true;
}

/* Puts all of `setup` into force or none. Takes it over, and passes on a failure to make it. */
static bool adopt(struct daemon *daemon, struct setup *setup, bool is_reload, struct error *error)
{
    struct ports ports;
    if (!setup || !open_resources(daemon, setup->config, &ports, error)) {
        setup_free(setup);
        return false;
    }
    setup_log_changes(daemon->setup, setup);
    setup_log_warnings(setup, is_reload ? NULL : daemon->setup);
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

static bool may_change(const struct daemon *daemon, struct error *error)
{
    if (daemon->departure.stage != DEPARTURE_NONE)
        return error_set(error, "Hearth is shutting down");
    return !upgrade_is_pending(daemon->upgrade) || error_set(error, "an upgrade is under way");
}

static bool reload(void *context, struct error *error)
{
    struct daemon *daemon = context;
    if (!may_change(daemon, error))
        return false;
    system_notify("RELOADING=1");
    bool done = adopt(daemon, setup_load(daemon->arguments, daemon->setup, error), true, error);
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
    return may_change(daemon, error) &&
           adopt(daemon, setup_amend(daemon->setup, changes, count, error), false, error);
}

static void call_worker(void *context, size_t index, host_visitor *visit, void *argument)
{
    struct daemon *daemon = context;
    workers_call(daemon->workers, index, visit, argument);
}

static void close_ports(void *context)
{
    struct daemon *daemon = context;
    ports_close(&daemon->ports, NULL);
}

static void close_sessions(void *context)
{
    struct daemon *daemon = context;
    sessions_destroy(daemon->sessions);
    sessions_destroy(daemon->sentinel_sessions);
    daemon->sessions = daemon->sentinel_sessions = NULL;
}

static void retire(void *context)
{
    struct daemon *daemon = context;
    ports_release(&daemon->ports);
    setup_log_amendments(daemon->setup);
    departure_retire(&daemon->departure, daemon->setup->config->shutdown_timeout);
}

/* Nobody listens now, and a service manager can start afresh only when this process has gone. */
static void follow_successor(void *context)
{
    struct daemon *daemon = context;
    departure_drain(&daemon->departure);
}

static void begin_upgrade(struct daemon *daemon)
{
    struct error error;
    if (may_change(daemon, &error))
        upgrade_begin(daemon->upgrade, daemon->arguments->command, &daemon->ports);
    else
        log_write(LOG_WARNING, "not upgrading: %s", error.text);
}

static void begin_shutdown(struct daemon *daemon, bool delayed)
{
    const struct config *config = daemon->setup->config;
    daemon->host.stopping = true;
    if (daemon->departure.stage != DEPARTURE_NONE) { /* the successor has the ports and the unit */
        departure_drain(&daemon->departure);
        return;
    }
    upgrade_cancel(daemon->upgrade);
    system_notify("STOPPING=1");
    departure_stop(&daemon->departure, delayed ? config->shutdown_delay : 0,
                   config->shutdown_timeout);
}

static void handle_signal(int number, short events, void *context)
{
    (void)events;
    struct daemon *daemon = context;
    if (number == SIGUSR2)
        begin_upgrade(daemon);
    else if (number == SIGHUP && upgrade_is_pending(daemon->upgrade))
        upgrade_defer_reload(daemon->upgrade);
    else if (number == SIGHUP)
        reload(daemon, &(struct error){""});
    else if (daemon->host.stopping)
        departure_hurry(&daemon->departure);
    else
        begin_shutdown(daemon, number == SIGTERM);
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

/* What such a socket is for, and whether with TLS, would be a guess. */
static bool check_activated(const struct daemon *daemon, struct error *error)
{
    const struct address *stray = ports_find_unwanted(&daemon->ports, daemon->setup->config);
    return !stray || error_set(error,
                               "systemd has passed a socket on %s; give that address to listen, "
                               "or to the directive of the port that it is for",
                               address_format(stray).text);
}

/* Until this has succeeded, the inherited sockets are left fit for their owner to go on with. */
static bool take_over(struct daemon *daemon, const struct handover *handover, struct error *error)
{
    struct ports ports;
    if ((handover->activated && !check_activated(daemon, error)) ||
        !open_resources(daemon, daemon->setup->config, &ports, error))
        return false;
    log_write(LOG_NOTICE, "Hearth %s is starting as process %jd", PACKAGE_VERSION,
              (intmax_t)getpid());
    setup_log_warnings(daemon->setup, NULL);
    daemon->workers = workers_start(daemon->setup, handover->parent != 0, error);
    if (!daemon->workers || !handover_report_ready(error)) {
        ports_close(&ports, &daemon->ports);
        return false;
    }
    ports_close(&daemon->ports, &ports);
    daemon->ports = ports;
    return true;
}

static bool start(struct daemon *daemon, const struct handover *handover, struct error *error)
{
    static const struct departure_handler departure_handler = {close_ports, close_sessions};
    static const struct upgrade_handler upgrade_handler = {retire, follow_successor};
    ports_inherit(&daemon->ports, handover, daemon->loop);
    if (!watch_signals(daemon, error) ||
        !(daemon->setup = setup_load(daemon->arguments, NULL, error)) ||
        !take_over(daemon, handover, error)) {
        ports_release(&daemon->ports);
        return false;
    }
    departure_init(&daemon->departure, daemon->loop, daemon->workers, &departure_handler, daemon);
    daemon->upgrade =
        upgrade_create(daemon->loop, daemon->workers, handover, &upgrade_handler, daemon);
    start_admin(daemon);
    serve_ports(daemon);
    log_write(LOG_NOTICE, "ready to accept connections");
    if (!handover->parent) /* systemd listens only to the main process, which is still the parent */
        system_notify("READY=1");
    return true;
}

/* Undoes as much as start did. */
static void finish(struct daemon *daemon)
{
    ports_close(&daemon->ports, NULL);
    http_destroy(daemon->http);
    close_sessions(daemon);
    workers_stop(daemon->workers);
    upgrade_free(daemon->upgrade);
    lazyfree_stop();
    departure_free(&daemon->departure);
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
    memory_start();
    log_start();
    struct handover handover = {0};
    bool started = handover_receive(&handover, error) && start(&daemon, &handover, error);
    handover_free(&handover);
    if (started)
        loop_run(daemon.loop);
    finish(&daemon);
    if (started)
        log_write(LOG_NOTICE, "process %jd has stopped", (intmax_t)getpid());
    log_stop();
    return started;
}
