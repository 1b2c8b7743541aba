#include "hearth/proxy/commands/monitor.h"

#include "hearth/proxy/route/binding.h"
#include "hearth/resp/reader.h"

static struct slice apply_monitor(struct request *request, struct slice reply, struct buffer *out)
{
    (void)out;
    if (request->client && resp_is_error(reply)) {
        binding_change_state(request->client, NULL, 0, STATE_MONITOR);
        binding_mark_dirty(request->client);
    }
    return reply;
}

enum progress monitor_run(struct job *job)
{
    struct client *client = job->client;
    /* Redis ignores a second MONITOR, and does not even answer it. */
    if (client->session.upstream_state & STATE_MONITOR)
        return PROGRESS_DONE;
    job->filter = apply_monitor;
    enum progress progress = client->proxy->routing->send(job);
    /* Set now, since lines can follow one node's reply before another's has come. */
    if (client->queue.oldest)
        binding_change_state(client, NULL, STATE_MONITOR, 0);
    return progress;
}
