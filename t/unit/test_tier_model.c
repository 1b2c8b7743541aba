/*
 * Seeded random operations against a plain array of what was stored. A hit must always be what the
 * model holds and still fresh. With no limit, all that the model holds must be a hit as well.
 */
#include "tier_fixture.h"

enum {
    SCOPES = 3,
    KEYS = 300,
    FIELDS = 100,
    STEPS = 40000,
    POLICIES = POLICY_VOLATILE_TTL + 1
};

struct model_reply {
    uint32_t version; /* zero if there is none */
    size_t size;
    uint64_t stored;
    uint64_t deadline;
};

struct model_key {
    struct model_reply replies[1 + FIELDS];
    uint64_t earliest_deadline;
};

static struct model_key model[SCOPES][KEYS];
static uint16_t scopes[SCOPES];
static struct random dice;
static bool limited;
static int hits;

static int roll(int sides)
{
    return (int)random_below(&dice, (uint64_t)sides);
}

static struct slice text_of(const struct model_reply *reply)
{
    static char text[80000];
    memset(text, (char)reply->version, reply->size);
    memcpy(text, &reply->version, sizeof reply->version);
    return (struct slice){text, reply->size};
}

static void model_forget(int key)
{
    uint64_t cursor = 0;
    if (roll(20))
        forget(key);
    else
        do
            tier_purge(tier, ask(key, NO_FIELD)->key, &cursor);
        while (cursor);
    for (int place = 0; place < SCOPES; place++)
        model[place][key] = (struct model_key){.earliest_deadline = NEVER};
}

static void model_store(struct model_key *held, int key, int field)
{
    static uint32_t version;
    struct model_reply reply = {++version, 4 + (size_t)roll(roll(200) ? 300 : 79000), now,
                                roll(3) ? NEVER : now + 1 + (uint64_t)roll(3000) * MILLISECOND};
    /* Past this deadline the tier may or may not hold the others, so start afresh. */
    if (!limited && held->earliest_deadline <= now)
        model_forget(key);
    size_t before = statistics().used_memory;
    bool kept = tier_store(tier, ask(key, field), text_of(&reply), reply.deadline, now);
    size_t after = statistics().used_memory;
    REQUIRE(limited ? after <= settings.maxmemory || after <= before : kept);
    if (!kept)
        return;
    held->replies[field + 1] = reply;
    if (reply.deadline < held->earliest_deadline)
        held->earliest_deadline = reply.deadline;
}

static bool is_fresh(const struct model_reply *reply, uint64_t at)
{
    return reply->version && at < reply->deadline &&
           (!settings.max_age || at - reply->stored < settings.max_age);
}

static void model_read(struct model_key *held, int key, int field)
{
    const struct model_reply *reply = &held->replies[field + 1];
    struct tier_hit hit;
    if (tier_lookup(tier, ask(key, field), now, &hit) == TIER_HIT) {
        REQUIRE(is_fresh(reply, now) && slice_equal(hit.reply, text_of(reply)));
        REQUIRE(hit.stored_by >= reply->stored && hit.stored_by <= reply->stored + 2 * MILLISECOND);
        hits++;
        return;
    }
    REQUIRE(limited || now >= held->earliest_deadline || !is_fresh(reply, now + 2 * MILLISECOND));
    if (tier_wants(tier, ask(key, field), now))
        model_store(held, key, field);
}

static void model_flush(int place)
{
    tier_close_scope(tier, scopes[place]);
    scopes[place] = tier_open_scope(tier);
    for (int key = 0; key < KEYS; key++)
        model[place][key] = (struct model_key){.earliest_deadline = NEVER};
}

static void change_settings(void)
{
    settings.expire_method = roll(2) ? EXPIRE_BY_SAMPLE : EXPIRE_BY_DEADLINE;
    settings.lazy_expire = roll(2);
    settings.lazy_eviction = roll(2);
    settings.samples = 1 + (unsigned)roll(10);
    limit((enum eviction_policy)roll(POLICIES), limited ? (size_t)(20 + roll(300)) * KIBIBYTE : 0,
          0);
}

static void take_step(void)
{
    int place = roll(SCOPES);
    bool is_hash = roll(4) == 0;
    int key = is_hash ? roll(3) : roll(1 + roll(KEYS));
    int field = is_hash ? roll(FIELDS) : roll(4) ? NO_FIELD : roll(3);
    scope = scopes[place];
    now += (uint64_t)roll(300) * MICROSECOND;
    int choice = roll(2000);
    if (choice < 1)
        change_settings();
    else if (choice < 2)
        for (int i = roll(SCOPES); i < SCOPES; i++)
            model_flush(i);
    else if (choice < 12)
        tier_sweep(tier, HZ);
    else if (choice < 72)
        model_forget(key);
    else if (choice < 272)
        tier_work(tier);
    else if (choice < 372)
        model_store(&model[place][key], key, field);
    else
        model_read(&model[place][key], key, field);
}

START_TEST(the_tier_agrees_with_the_model)
{
    dice.state = (uint64_t)_i;
    limited = _i % 4 != 0;
    settings.max_age = _i % 3 ? SECOND : 0;
    size_t empty = statistics().used_memory;
    for (int place = 0; place < SCOPES; place++)
        model_flush(place);
    change_settings();
    for (int step = 0; step < STEPS; step++)
        take_step();
    ck_assert_int_gt(hits, STEPS / 10);

    for (int key = 0; key < KEYS; key++)
        forget(key);
    limit(POLICY_NOEVICTION, 0, 0);
    finish_work();
    ck_assert_uint_eq(statistics().keys + statistics().keys_with_deadline, 0);
    ck_assert_uint_lt(statistics().used_memory - empty, 512);
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("tier model");
    tcase_add_loop_test(add_case(suite, "model"), the_tier_agrees_with_the_model, 0, 16);
    return suite;
}
