#include "hearth/daemon/workers.h"

#include <pthread.h>

#include "hearth/proxy/cache/parts.h"
#include "hearth/proxy/dismiss.h"

struct worker {
    struct loop *loop;
    struct proxy *proxy;
    pthread_t thread;
    bool running;
};

struct workers {
    struct shared_state *shared;
    const struct setup *setup;
    struct config *config; /* the setup's, as the workers are to see it */
    bool overlapping;
    size_t count;
    size_t next;
    struct worker each[];
};

struct visit {
    struct worker *worker;
    void (*run)(struct proxy *proxy, void *context);
    void *context;
};

struct arrival {
    struct worker *worker;
    int descriptor;
    SSL_CTX *tls; /* a reference, since a reload may come first */
};

static void *run_worker(void *loop)
{
    loop_run(loop);
    return NULL;
}

static void stop_loop(void *loop)
{
    loop_stop(loop);
}

static struct config *derive_config(const struct workers *workers)
{
    struct config *config = config_copy(workers->setup->config);
    if (workers->overlapping)
        config->consistency = CONSISTENCY_STRICT;
    return config;
}

static bool create_worker(struct workers *workers, size_t index, struct error *error)
{
    struct worker *worker = &workers->each[index];
    if (!(worker->loop = loop_create(error)))
        return false;
    worker->proxy = proxy_create(worker->loop, workers->shared, index, workers->config,
                                 workers->setup->upstream_tls);
    return true;
}

static bool start_worker(struct worker *worker, struct error *error)
{
    int failure = pthread_create(&worker->thread, NULL, run_worker, worker->loop);
    worker->running = failure == 0;
    return worker->running || error_set(error, "cannot start a worker: %s", strerror(failure));
}

struct workers *workers_start(const struct setup *setup, bool overlapping, struct error *error)
{
    size_t count = setup->config->workers;
    struct workers *workers = memory_zeroed(1, sizeof *workers + count * sizeof(struct worker));
    workers->shared = shared_state_create(setup->config);
    workers->setup = setup;
    workers->overlapping = overlapping;
    workers->config = derive_config(workers);
    workers->count = count;
    bool started = true;
    for (size_t i = 0; started && i < count; i++)
        started = create_worker(workers, i, error);
    if (started)
        proxy_start_upstream(workers->each[0].proxy);
    for (size_t i = 0; started && i < count; i++)
        started = start_worker(&workers->each[i], error);
    if (!started)
        workers_stop(workers);
    return started ? workers : NULL;
}

/* Workers post to each other, so each step is over for all of them before the next begins. */
void workers_stop(struct workers *workers)
{
    if (!workers)
        return;
    struct worker *end = workers->each + workers->count;
    for (struct worker *worker = workers->each; worker < end && worker->running; worker++)
        loop_post(worker->loop, stop_loop, worker->loop);
    for (struct worker *worker = workers->each; worker < end && worker->running; worker++)
        pthread_join(worker->thread, NULL);
    for (struct worker *worker = workers->each; worker < end && worker->proxy; worker++)
        proxy_stop(worker->proxy);
    for (bool busy = true; busy;) {
        busy = false;
        for (struct worker *worker = workers->each; worker < end && worker->loop; worker++)
            busy |= loop_settle(worker->loop);
    }
    for (struct worker *worker = workers->each; worker < end && worker->proxy; worker++)
        proxy_destroy(worker->proxy);
    for (struct worker *worker = workers->each; worker < end && worker->loop; worker++)
        loop_destroy(worker->loop);
    shared_state_destroy(workers->shared);
    config_free(workers->config);
    free(workers);
}

static void welcome(void *context)
{
    struct arrival *arrival = context;
    proxy_accept(arrival->worker->proxy, arrival->descriptor, arrival->tls);
    SSL_CTX_free(arrival->tls);
    free(arrival);
}

void workers_accept(struct workers *workers, int descriptor, SSL_CTX *tls)
{
    struct worker *worker = &workers->each[workers->next++ % workers->count];
    struct arrival *arrival = memory_allocate(sizeof *arrival);
    *arrival = (struct arrival){worker, descriptor, tls};
    if (tls)
        SSL_CTX_up_ref(tls);
    loop_post(worker->loop, welcome, arrival);
}

static void run_visit(void *context)
{
    struct visit *visit = context;
    visit->run(visit->worker->proxy, visit->context);
}

void workers_call(struct workers *workers, size_t index,
                  void (*visit)(struct proxy *proxy, void *context), void *context)
{
    struct worker *worker = &workers->each[index];
    loop_call(worker->loop, run_visit, &(struct visit){worker, visit, context});
}

static void call_all(struct workers *workers, void (*visit)(struct proxy *proxy, void *context),
                     void *context)
{
    for (size_t i = 0; i < workers->count; i++)
        workers_call(workers, i, visit, context);
}

static void configure(struct proxy *proxy, void *context)
{
    const struct workers *workers = context;
    proxy_configure(proxy, workers->config, workers->setup->upstream_tls);
}

static void do_nothing(struct proxy *proxy, void *unused)
{
    (void)proxy;
    (void)unused;
}

/* The second round returns once each has heard the news that the first worker sent. */
void workers_configure(struct workers *workers, const struct setup *setup)
{
    struct config *old = workers->config;
    workers->setup = setup;
    workers->config = derive_config(workers);
    for (size_t i = workers->count; i-- > 0;)
        workers_call(workers, i, configure, workers);
    call_all(workers, do_nothing, NULL);
    config_free(old);
}

void workers_set_overlap(struct workers *workers, bool overlapping)
{
    if (overlapping == workers->overlapping)
        return;
    /* The other's last writes may not have been announced yet, so hits wait for one more fence. */
    if (!overlapping)
        clock_raise(&workers->shared->cache->barrier, clock_now());
    workers->overlapping = overlapping;
    workers_configure(workers, workers->setup);
}

static void close_resting(struct proxy *proxy, void *unused)
{
    (void)unused;
    dismiss_resting(proxy);
}

void workers_close_resting(struct workers *workers)
{
    call_all(workers, close_resting, NULL);
}

static void drain(struct proxy *proxy, void *unused)
{
    (void)unused;
    dismiss_all(proxy);
}

void workers_drain(struct workers *workers)
{
    call_all(workers, drain, NULL);
}

static void add_clients(struct proxy *proxy, void *total)
{
    struct proxy_report report;
    proxy_report(proxy, &report);
    *(size_t *)total += report.connected_clients;
}

size_t workers_count_clients(struct workers *workers)
{
    size_t total = 0;
    call_all(workers, add_clients, &total);
    return total;
}

struct registry *workers_registry(const struct workers *workers)
{
    return workers->shared->registry;
}
