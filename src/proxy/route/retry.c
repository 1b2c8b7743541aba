#include "hearth/proxy/route/retry.h"

#include "hearth/proxy/route/route.h"

#define RETRY_DELAY (10 * MILLISECOND)

struct retries {
    struct proxy *proxy;
    struct list soon;
    struct list later;
    struct task task;
    struct timer timer;
};

static void put_off(struct request *request)
{
    struct retries *retries = request->proxy->retries;
    if (list_is_empty(&retries->later))
        timer_start(&retries->timer, RETRY_DELAY);
    list_append(&retries->later, &request->place);
    request->put_off = true;
}

static bool follows_a_retry(const struct request *request)
{
    for (const struct request *earlier = request->client->queue.oldest; earlier != request;
         earlier = earlier->next)
        if (earlier->state == REQUEST_RETRY && earlier->slot == request->slot)
            return true;
    return false;
}

static void resend(struct request *request)
{
    struct proxy *proxy = request->proxy;
    if (!request->client || client_is_closed(request->client))
        route_fail(request, "has lost the client");
    else if (follows_a_retry(request) || proxy->now < proxy->topology.searching_until)
        put_off(request);
    else if (request->resend)
        request->resend(request);
    else
        route_resend(request, topology_node_by_serial(&proxy->topology, request->node_serial));
}

static void resend_all(struct proxy *proxy, struct list *requests)
{
    struct list due;
    list_take(&due, requests);
    proxy->now = clock_now();
    while (!list_is_empty(&due)) {
        struct request *request = CONTAINER_OF(due.next, struct request, place);
        list_remove(&request->place);
        resend(request);
    }
}

static void on_task(void *context)
{
    struct retries *retries = context;
    resend_all(retries->proxy, &retries->soon);
}

static void on_timer(void *context)
{
    struct retries *retries = context;
    resend_all(retries->proxy, &retries->later);
}

void retry_start(struct proxy *proxy)
{
    struct retries *retries = proxy->retries = memory_allocate(sizeof *retries);
    retries->proxy = proxy;
    list_init(&retries->soon);
    list_init(&retries->later);
    task_init(&retries->task, on_task, retries);
    timer_init(&retries->timer, proxy->loop, on_timer, retries);
}

void retry_stop(struct proxy *proxy)
{
    struct retries *retries = proxy->retries;
    on_task(retries);
    on_timer(retries);
    task_cancel(&retries->task);
    timer_free(&retries->timer);
    free(retries);
}

static void begin(struct request *request, const struct node *node)
{
    request_set_state(request, REQUEST_RETRY);
    request_hold(request, HOLD_ALL);
    request->link = NULL;
    request->node_serial = node ? node->serial : 0;
}

void retry_soon(struct request *request, const struct node *node)
{
    struct proxy *proxy = request->proxy;
    begin(request, node);
    list_append(&proxy->retries->soon, &request->place);
    task_defer(&proxy->retries->task, proxy->loop);
}

void retry_later(struct request *request)
{
    begin(request, NULL);
    request->asking = false;
    put_off(request);
}
