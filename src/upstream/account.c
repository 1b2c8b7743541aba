#include "hearth/upstream/account.h"

#include <math.h>

#include "hearth/base/hash.h"
#include "hearth/upstream/control.h"
#include "hearth/upstream/feed.h"

#define SURVEY_INTERVAL (500 * MILLISECOND)
#define QUIET_SURVEY_INTERVAL (2 * SECOND)
#define SHORTEST_SURVEY_GAP (10 * MILLISECOND)
/* What made it step aside may be a burst, such as a bulk load, so it keeps looking at first. */
#define FIRST_LOOK_TIME (8 * SECOND)
#define LOOK_INTERVAL (14 * SECOND)
#define LOOK_TIME (4 * SECOND)
/* What the latest interval counts for in the rates. */
#define SMOOTHING 0.4
/* Once busy, a node is so until it falls this far. */
#define IDLE_AGAIN (0.7 * PLANNER_BUSY)
/* In seconds of the baseline's work. */
#define MOST_CREDIT 1.0
#define MOST_DEBT 0.2
/* Even with no hits, this share of the baseline and this many fills may go on new keys. */
#define TRIAL_SHARE 0.01
#define TRIAL_FILLS 100
/* Announcements a second that are worth a look. */
#define FLOOD_RATE 200
/* A prefix that has fallen below this rate gives up its row. */
#define LEAST_PREFIX_RATE 1.0

static void fade_prefixes(struct prefix_table *table, double factor)
{
    size_t kept = 0;
    for (size_t i = 0; i <= table->last; i++) {
        double sum = 0;
        for (size_t what = 0; what < TRAFFIC_SAMPLED; what++)
            sum += table->rows[i].counts[what] *= factor;
        if (i == 0 || sum >= LEAST_PREFIX_RATE)
            table->rows[kept++] = table->rows[i];
    }
    table->last = kept - 1;
}

static void blend(double *rate, double latest, double weight)
{
    *rate += (fmax(latest, 0) - *rate) * weight;
}

static void take_traffic(struct feed *feed, double seconds, double weight)
{
    struct account *account = &feed->account;
    struct traffic *traffic = &account->tally.traffic;
    feed_state_take_traffic(feed->state, traffic);
    for (size_t what = 0; what < TRAFFIC_COUNTS; what++)
        blend(&account->rates.own[what], (double)traffic->counts[what] / seconds, weight);
    fade_prefixes(&account->rates.prefixes, 1 - weight);
    prefix_table_add(&account->rates.prefixes, &traffic->prefixes, weight / seconds);
    /* Between looks nothing is observed, and every prefix would seem to get no hits. */
    if (!feed->state->pauses_observing)
        ledger_add(&account->ledger, traffic, seconds, &account->rates, feed->state->share_kept);
    *traffic = (struct traffic){0};
    tally_renew(&account->tally);
}

static void take_survey(struct account *account, const struct survey *survey, double weight,
                        uint64_t now)
{
    double seconds = (double)(now - account->surveyed_at) / SECOND;
    struct rates *rates = &account->rates;
    if (account->surveyed_at) {
        blend(&rates->cpu, (survey->cpu - account->survey.cpu) / seconds, weight);
        blend(&rates->socket_reads, (survey->socket_reads - account->survey.socket_reads) / seconds,
              weight);
        blend(&rates->changes, (survey->changes - account->survey.changes) / seconds, weight);
    }
    account->survey = *survey;
    account->surveyed_at = now;
}

/* A node that is idle only because of the hits counts as busy. */
static void settle(struct feed *feed, double seconds)
{
    struct account *account = &feed->account;
    const struct config *config = feed_config(feed);
    struct balance balance = costs_present(&account->rates, feed->setup.mode);
    double baseline = costs_baseline(&account->rates);
    double load = account->rates.cpu + fmax(balance.saved - balance.spent, 0);
    account->is_busy =
        config->upstream_overhead_limit != CONFIG_NO_LIMIT &&
        (account->is_blind || load >= (account->is_busy ? IDLE_AGAIN : PLANNER_BUSY));

    double income = (balance.saved * COSTS_REINVESTED + baseline * TRIAL_SHARE) * seconds;
    double filling = account->rates.own[TRAFFIC_FILLS] * costs_of_fill(feed->setup.mode);
    account->credit =
        fmin(fmax(account->credit + income - filling * seconds, 0), MOST_CREDIT * baseline);
    double excess = balance.spent - balance.saved - planner_allowance(config, &account->rates);
    account->debt = account->is_busy
                        ? fmin(fmax(account->debt + excess * seconds, 0), MOST_DEBT * baseline + 1)
                        : 0;

    double fills =
        fmax(account->credit, baseline * TRIAL_SHARE * seconds) / costs_of_fill(feed->setup.mode);
    feed->state->first_miss_fills = (int64_t)fills + TRIAL_FILLS;
    bool must_save = account->debt > MOST_DEBT * baseline / 2 && filling > balance.spent / 2;
    feed->state->misses_for_work = !account->is_busy ? 1 : must_save ? 4 : 2;
    feed->state->share_kept = costs_share_kept(&account->rates, feed->setup.mode);
}

/* The fuller the table, the hotter a key must prove to be. */
static void grant_tracking(struct feed *feed, const struct survey *survey)
{
    struct account *account = &feed->account;
    uint64_t keys = feed->state->registered_keys;
    account->key_length = keys ? (double)feed->state->registered_key_bytes / (double)keys : 0;
    account->tracking = tracking_memory_assess(feed_config(feed), survey, account->key_length);
    double fullness = 1 - account->tracking.room / fmax(account->tracking.limit, 1);
    feed->state->tracking_grant = (int64_t)account->tracking.grant;
    feed->state->misses_for_memory = fullness < 0.25 ? 1 : fullness < 0.5 ? 2 : 4;
}

static void go_blind(struct feed *feed)
{
    struct account *account = &feed->account;
    const struct config_share *share = &feed_config(feed)->tracking_max_memory;
    if (account->is_blind)
        return;
    size_t budget = share->is_percent ? TRACKING_BLIND_BUDGET : share->amount;
    account->is_blind = true;
    account->tracking = (struct tracking_memory){.limit = (double)budget};
    account->rates.cpu = account->rates.socket_reads = account->rates.changes = 0;
    feed->state->tracking_grant =
        (int64_t)budget - (int64_t)(feed->state->registered_key_bytes +
                                    feed->state->registered_keys * TRACKED_KEY_SIZE);
    feed->state->misses_for_memory = 1;
    feed_log(
        feed, LOG_WARNING,
        "INFO does not tell its load or memory, so Hearth assumes the worst: that it is busy, and "
        "that tracking may take only %zu bytes in all; give Hearth's user +info",
        budget);
}

static void publish(struct feed *feed)
{
    const struct account *account = &feed->account;
    struct balance balance = costs_present(&account->rates, feed->setup.mode);
    struct node_report *report = &feed->state->report;
    pthread_mutex_lock(&feed->state->lock);
    report->saved_cpu = (uint64_t)balance.saved;
    report->spent_cpu = (uint64_t)balance.spent;
    report->upstream_cpu = (uint64_t)account->rates.cpu;
    report->tracking_memory = (size_t)account->tracking.used;
    report->tracking_memory_limit = (size_t)account->tracking.limit;
    pthread_mutex_unlock(&feed->state->lock);
}

/*
 * Observing takes Hearth as much time as caching, and a slower proxy sends smaller batches. So
 * after stepping aside from a busy node it looks only now and then. True late enough in such a
 * look.
 */
static bool is_well_observed(struct feed *feed, uint64_t now)
{
    const struct account *account = &feed->account;
    uint64_t pauses_from = account->planner.changed_at + FIRST_LOOK_TIME;
    bool pauses = account->planner.plan.is_aside && account->is_busy && now >= pauses_from &&
                  feed_config(feed)->cache_mode == CACHE_ON;
    uint64_t phase = (now - pauses_from) % LOOK_INTERVAL;
    feed->state->pauses_observing = pauses && phase < LOOK_INTERVAL - LOOK_TIME;
    return !pauses || phase >= LOOK_INTERVAL - LOOK_TIME / 2;
}

static void review_plan(struct feed *feed, uint64_t now)
{
    struct account *account = &feed->account;
    struct situation situation = {.config = feed_config(feed),
                                  .rates = &account->rates,
                                  .mode = feed->setup.mode,
                                  .first_mode = account->first_mode,
                                  .refused_modes = account->refused_modes,
                                  .is_busy = account->is_busy,
                                  .hears_all_events = account->first_form != 'K',
                                  .is_blind = account->is_blind,
                                  .is_overdrawn =
                                      account->debt >= MOST_DEBT * costs_baseline(&account->rates),
                                  .tracking_room = account->tracking.room};
    if (!is_well_observed(feed, now) || !feed->is_set_up)
        return;
    if (planner_review(&account->planner, &situation, &account->tally.random, now))
        feed_restart(feed);
}

static void on_survey(void *context, struct slice reply)
{
    struct feed *feed = context;
    struct account *account = &feed->account;
    struct survey survey;
    uint64_t now = clock_now();
    account->asking = false;
    if (control_is_setback(reply))
        return;
    bool tells = survey_read(reply, &survey);
    account->is_blind &= !tells;
    if (tells)
        grant_tracking(feed, &survey);
    else
        go_blind(feed);
    if (tells && !account->surveyed_at)
        take_survey(account, &survey, 1, now);

    bool is_due = now >= account->counted_at + SURVEY_INTERVAL * 3 / 4;
    if (is_due) {
        double seconds = (double)(now - account->counted_at) / SECOND;
        double weight = account->samples++ == 0
                            ? 1
                            : 1 - pow(1 - SMOOTHING, seconds * SECOND / SURVEY_INTERVAL);
        account->counted_at = now;
        if (tells && now > account->surveyed_at)
            take_survey(account, &survey, weight, now);
        take_traffic(feed, seconds, weight);
        settle(feed, seconds);
    }
    publish(feed);
    if (is_due)
        review_plan(feed, now);
}

void account_survey(struct feed *feed)
{
    struct account *account = &feed->account;
    const struct server_info *server = feed->link ? link_server_info(feed->link) : NULL;
    uint64_t now = clock_now();
    if (!server || account->asking || now < account->asked_at + SHORTEST_SURVEY_GAP)
        return;
    account->asked_at = now;
    account->asking = true;
    /* A question that is denied is not asked again on this connection. */
    if (account->is_blind && account->has_asked)
        on_survey(feed, SLICE(""));
    else
        control_send(feed->link, on_survey, feed, survey_command(server));
    account->has_asked = true;
}

static void on_timer(void *context)
{
    struct feed *feed = context;
    struct account *account = &feed->account;
    uint64_t now = clock_now();
    timer_start(&account->timer, SURVEY_INTERVAL);
    if (feed->state->has_traffic)
        account->active_at = now;
    /* Writes made elsewhere may make the feed costly while no client is there to gain from it. */
    bool is_flooded = (double)account->tally.traffic.counts[TRAFFIC_ANNOUNCED] * SECOND /
                          (double)(now - account->counted_at + 1) >
                      FLOOD_RATE;
    bool is_fading = costs_baseline(&account->rates) > PLANNER_NEGLIGIBLE / 100;
    bool is_due = is_fading || now >= account->asked_at + QUIET_SURVEY_INTERVAL;
    if (feed->state->has_traffic || is_flooded || (is_due && !feed->state->is_resting))
        account_survey(feed);
}

void account_start(struct feed *feed)
{
    struct account *account = &feed->account;
    account->active_at = account->counted_at = clock_now();
    account->tally.random.state = account->active_at ^ hash_bytes(SLICE("account"));
    timer_init(&account->timer, feed->server->context->loop, on_timer, feed);
    timer_start(&account->timer, SURVEY_INTERVAL);
}

void account_stop(struct feed *feed)
{
    timer_free(&feed->account.timer);
}

/* What was counted under another plan, or of another server, says little about this one. */
void account_reconnect(struct feed *feed)
{
    struct account *account = &feed->account;
    feed_state_take_traffic(feed->state, &account->tally.traffic);
    account->tally.traffic = (struct traffic){0};
    tally_renew(&account->tally);
    account->counted_at = clock_now();
    account->surveyed_at = account->asked_at = account->samples = 0;
    account->asking = account->has_asked = false;
    account->debt = 0;
    feed->state->pauses_observing = false;
    account_survey(feed);
}

/* With no feed, a prefix is judged for the one that Hearth would open. */
size_t account_report_prefixes(const struct feed *feed, struct prefix_report *reports)
{
    enum feed_mode present = feed->setup.mode, first = feed->account.first_mode;
    enum feed_mode mode = present != FEED_NONE ? present : first;
    return ledger_report(&feed->account.ledger, present, mode != FEED_NONE ? mode : FEED_BROADCAST,
                         reports);
}

void account_reset_plan(struct feed *feed)
{
    feed->account.planner = (struct planner){0};
    feed->account.first_mode = FEED_NONE;
    feed->account.refused_modes = 0;
}
