#include "hearth/proxy/read/join.h"

#include "hearth/proxy/route/forward.h"
#include "hearth/proxy/route/retry.h"

/* One copy of the reply, for all the joiners of one other worker. */
struct delivery {
    struct list joiners;
    uint64_t deadline;
    size_t length;
    char reply[];
};

void join_fill(const struct job *job, struct fill *fill)
{
    struct request *request = forward_prepare(job);
    request_keep(request, job->request->bytes);
    request_set_state(request, REQUEST_JOINED);
    request_hold(request, HOLD_WRITES);
    list_append(&fill->joiners, &request->place);
}

/* A joiner passed every check of a hit when it joined, but for the deadline, unknown until now. */
static void answer(struct list *joiners, struct slice reply, uint64_t deadline)
{
    LIST_EACH(joiner, joiners, struct request, place) {
        struct proxy_counters *counters = &joiner->proxy->counters;
        list_remove(&joiner->place);
        if (joiner->first_sent_at < deadline) {
            counters->keyspace_hits++;
            counters->joined_fills++;
            request_finish(joiner, reply);
        } else {
            counters->keyspace_misses++;
            counters->miss_absent++;
            counters->forwarded_commands++;
            retry_soon(joiner, NULL);
        }
    }
}

static void deliver(void *context)
{
    struct delivery *delivery = context;
    answer(&delivery->joiners, (struct slice){delivery->reply, delivery->length},
           delivery->deadline);
    free(delivery);
}

static void take_joiners(struct list *taken, struct fill *fill, const struct proxy *worker)
{
    list_init(taken);
    LIST_EACH(joiner, &fill->joiners, struct request, place) {
        if (joiner->proxy == worker) {
            list_remove(&joiner->place);
            list_append(taken, &joiner->place);
        }
    }
}

void join_answer_all(struct proxy *proxy, struct fill *fill, struct slice reply, uint64_t deadline)
{
    while (!list_is_empty(&fill->joiners)) {
        struct proxy *worker = CONTAINER_OF(fill->joiners.next, struct request, place)->proxy;
        if (worker == proxy) {
            struct list own;
            take_joiners(&own, fill, worker);
            answer(&own, reply, deadline);
            continue;
        }
        size_t length = deadline ? reply.length : 0;
        struct delivery *delivery = memory_allocate(sizeof *delivery + length);
        delivery->deadline = deadline;
        delivery->length = length;
        memcpy(delivery->reply, reply.data, length);
        take_joiners(&delivery->joiners, fill, worker);
        loop_post(worker->loop, deliver, delivery);
    }
}
