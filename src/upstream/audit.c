#include "hearth/upstream/audit.h"

#include "hearth/base/hash.h"
#include "hearth/resp/reader.h"
#include "hearth/upstream/control.h"
#include "hearth/upstream/feed.h"
#include "hearth/upstream/silent_changes.h"

void audit_warn_once(struct feed *feed, enum weakness weakness)
{
    static const char *const warnings[] = {
        [WEAK_WITHOUT_INFO] = "INFO is denied or has no commandstats, so Bounded and Private are "
                              "weaker: SWAPDB and ACL "
                              "changes made elsewhere show only after cache-max-age",
        [WEAK_WITHOUT_FLUSHES] = "INFO and CLIENT TRACKING are denied, so Bounded is weaker: a "
                                 "flush made elsewhere shows only after cache-max-age",
        [WEAK_WITHOUT_TRACKING] = "CLIENT TRACKING is denied, so Strict is weaker: a flush made "
                                  "elsewhere shows only within max-staleness",
        [WEAK_WITHOUT_CONFIG] = "keyspace notifications are assumed, so Bounded is weaker: if they "
                                "are off, changes show only after cache-max-age",
        [WEAK_WITHOUT_SLOTS] = "CLUSTER NODES is denied, so nothing of this node is cached: a "
                               "moving slot could not be noticed"};
    if (!(feed->weaknesses_logged & (1U << weakness)))
        feed_log(feed, LOG_WARNING, "%s", warnings[weakness]);
    feed->weaknesses_logged |= 1U << weakness;
}

/* The questions of a heartbeat's audit. */
enum question {
    ASK_STATISTICS,
    ASK_SETTING,
    ASK_NODES,
    ASK_CLUSTER_STATE,
    ASK_ECHO
};

/* A setback spoils the heartbeat, and a question that is denied is not asked again. */
static bool is_usable(struct feed *feed, enum question question, struct slice reply)
{
    feed->fence.spoiled |= control_is_setback(reply);
    feed->audit.denied_questions |= control_is_denial(reply) ? 1U << question : 0;
    return !resp_is_error(reply);
}

static void on_statistics(void *context, struct slice reply)
{
    struct feed *feed = context;
    /* Hearth's own INFO has been counted by now, unless the counts have just been reset. */
    bool counts_nothing = !resp_is_error(reply) && feed->audit.findings.known &&
                          !feed->audit.findings.info_calls &&
                          !silent_changes_calls(resp_peek(reply).text, "info");
    bool is_denied = control_is_denial(reply) || counts_nothing;
    if (is_denied)
        audit_warn_once(feed, WEAK_WITHOUT_INFO);
    if (is_denied && !feed->setup.hears_flushes)
        audit_warn_once(feed, WEAK_WITHOUT_FLUSHES);
    if (!is_usable(feed, ASK_STATISTICS, reply))
        return;

    struct slice text = resp_peek(reply).text;
    unsigned subjects = SILENT_DATA;
    subjects |= feed->setup.hears_flushes ? 0 : SILENT_FLUSHES;
    subjects |= feed->setup.mode == FEED_KEYSPACE ? SILENT_SETTINGS : 0;
    struct findings old = feed->audit.findings;
    feed->audit.findings = (struct findings){true, silent_changes_digest(text, subjects),
                                             silent_changes_digest(text, SILENT_MODULES),
                                             silent_changes_calls(text, "info")};
    /* Our own INFO counts, so a count that has not risen was reset, and may hide anything. */
    bool was_reset = old.info_calls > 0 && feed->audit.findings.info_calls <= old.info_calls;
    if (old.known && old.modules != feed->audit.findings.modules)
        feed_ask_commands(feed);
    if (old.known && (was_reset || old.changes != feed->audit.findings.changes))
        feed_begin_epoch(feed);
}

static void on_setting(void *context, struct slice reply)
{
    struct feed *feed = context;
    struct slice flags = resp_peek(resp_find(reply, "notify-keyspace-events")).text;
    if ((is_usable(feed, ASK_SETTING, reply) || control_is_denial(reply)) &&
        silent_changes_notification_form(flags) != feed->setup.form)
        feed_restart(feed);
}

static void on_nodes(void *context, struct slice reply)
{
    struct feed *feed = context;
    if (control_is_denial(reply))
        audit_warn_once(feed, WEAK_WITHOUT_SLOTS);
    struct slice own = is_usable(feed, ASK_NODES, reply)
                           ? silent_changes_own_slots(resp_peek(reply).text)
                           : SLICE("");
    uint64_t digest = hash_bytes(own);
    if (digest == feed->audit.slots_digest)
        return;
    feed->audit.slots_digest = digest;
    uint8_t settled[SLOT_COUNT / 8];
    silent_changes_settled_slots(own, settled);
    for (size_t i = 0; i < sizeof settled; i++)
        atomic_store_explicit(&feed->state->settled_slots[i], settled[i], memory_order_relaxed);
    feed_begin_epoch(feed);
}

/* A node that is cut off still answers PING, but refuses reads, and may have been replaced. */
static void on_cluster_state(void *context, struct slice reply)
{
    struct feed *feed = context;
    if (is_usable(feed, ASK_CLUSTER_STATE, reply) &&
        slice_contains(reply, SLICE("cluster_state:fail"))) {
        feed_report_outage(feed, feed->fence.sent_at, "it says that the cluster is down");
        feed->fence.spoiled = true;
    }
}

/* Before 7.0, a replica that refuses stale reads still answers PING. */
static void on_echo(void *context, struct slice reply)
{
    is_usable(context, ASK_ECHO, reply);
}

void audit_send(struct feed *feed)
{
    const struct {
        const char *command;
        control_callback *read;
        bool applies;
    } questions[] = {
        [ASK_STATISTICS] = {"INFO commandstats", on_statistics, true},
        [ASK_SETTING] = {"CONFIG GET notify-keyspace-events", on_setting,
                         feed->setup.mode == FEED_KEYSPACE && feed->setup.form},
        [ASK_NODES] = {"CLUSTER NODES", on_nodes, feed->clustered},
        [ASK_CLUSTER_STATE] = {"CLUSTER INFO", on_cluster_state, feed->clustered},
        [ASK_ECHO] = {"ECHO alive", on_echo,
                      !server_info_is_at_least(link_server_info(feed->link), 7, 0)},
    };
    for (size_t i = 0; i < COUNT_OF(questions); i++)
        if (questions[i].applies && !(feed->audit.denied_questions & (1U << i)))
            control_send(feed->link, questions[i].read, feed, questions[i].command);
}
