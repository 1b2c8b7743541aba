#include "hearth/proxy/pool/memo.h"

#include <openssl/crypto.h>
#include <openssl/evp.h>
#include <openssl/rand.h>

#include "hearth/base/assert.h"

#define LONGEST_REPLY (4 * KIBIBYTE)
enum {
    SETS = 256,
    WAYS = 4
};

struct entry {
    struct memo memo;
    uint64_t renewed_at; /* when somebody was last sent to ask again */
    struct buffer reply;
};

struct memos {
    EVP_MD_CTX *keyed; /* has taken in a secret */
    EVP_MD_CTX *hasher;
    struct entry entries[SETS][WAYS];
};

void memos_start(struct proxy *proxy)
{
    struct memos *memos = proxy->pool.memos = memory_zeroed(1, sizeof *memos);
    unsigned char secret[32];
    memos->keyed = EVP_MD_CTX_new();
    memos->hasher = EVP_MD_CTX_new();
    bool is_keyed = memos->keyed && memos->hasher && RAND_bytes(secret, sizeof secret) == 1 &&
                    EVP_DigestInit_ex(memos->keyed, EVP_sha256(), NULL) &&
                    EVP_DigestUpdate(memos->keyed, secret, sizeof secret);
    ASSERT(is_keyed);
    OPENSSL_cleanse(secret, sizeof secret);
}

void memos_stop(struct proxy *proxy)
{
    struct memos *memos = proxy->pool.memos;
    for (size_t set = 0; set < SETS; set++)
        for (size_t way = 0; way < WAYS; way++)
            buffer_free(&memos->entries[set][way].reply);
    EVP_MD_CTX_free(memos->keyed);
    EVP_MD_CTX_free(memos->hasher);
    free(memos);
}

bool memos_are_allowed(const struct proxy *proxy)
{
    return proxy->config->cache_mode == CACHE_ON &&
           proxy->config->consistency != CONSISTENCY_STRICT;
}

/* What a question asked now would be stamped with. */
static struct memo observe_node(const struct proxy *proxy)
{
    const struct node *node = topology_node(&proxy->topology, NO_SLOT);
    struct memo stamp = {.life = MEMO_BRIEF, .asked_at = proxy->now};
    const struct feed_state *feed = node ? node->feed : NULL;
    if (!feed || feed->location_serial != node->location_serial || !feed->seems_alive ||
        feed->is_unwell)
        return stamp;
    struct feed_view view = feed_state_view(feed);
    stamp.node_serial = node->serial;
    stamp.epoch = view.epoch;
    if (view.mode != FEED_NONE &&
        feed_view_is_leased(&view, proxy->now, proxy->config->max_staleness))
        stamp.life = MEMO_LEASED;
    return stamp;
}

void memo_stamp(const struct proxy *proxy, struct memo *memo)
{
    struct memo stamp = observe_node(proxy);
    memo->life = stamp.life == MEMO_BRIEF ? MEMO_BRIEF : memo->life;
    memo->asked_at = stamp.asked_at;
    memo->node_serial = stamp.node_serial;
    memo->epoch = stamp.epoch;
}

struct memo memo_of(struct proxy *proxy, const struct profile *profile, struct slice question,
                    enum memo_life life)
{
    EVP_MD_CTX *hasher = proxy->pool.memos->hasher;
    struct slice user = profile ? profile->identity->user : (struct slice){0};
    const int64_t heading[] = {user.data ? (int64_t)user.length : -1,
                               profile ? profile->protocol : 0, profile ? profile->database : 0,
                               profile && profile->no_touch};
    struct memo memo = {.life = life};
    bool is_hashed = EVP_MD_CTX_copy_ex(hasher, proxy->pool.memos->keyed) &&
                     EVP_DigestUpdate(hasher, heading, sizeof heading) &&
                     EVP_DigestUpdate(hasher, user.data, user.length) &&
                     EVP_DigestUpdate(hasher, question.data, question.length) &&
                     EVP_DigestFinal_ex(hasher, memo.digest, NULL);
    ASSERT(is_hashed);
    memo_stamp(proxy, &memo);
    return memo;
}

bool memo_is_same(const struct memo *left, const struct memo *right)
{
    return CRYPTO_memcmp(left->digest, right->digest, sizeof left->digest) == 0;
}

static struct entry *set_of(const struct proxy *proxy, const struct memo *memo)
{
    return proxy->pool.memos->entries[memo->digest[0] % SETS];
}

static struct entry *find_entry(const struct proxy *proxy, const struct memo *memo)
{
    struct entry *set = set_of(proxy, memo);
    for (struct entry *entry = set; entry < set + WAYS; entry++)
        if (memo_is_same(&entry->memo, memo))
            return entry;
    return NULL;
}

static uint64_t length_of(const struct config *config, enum memo_life life)
{
    if (life == MEMO_BRIEF)
        return config->max_staleness;
    return config->cache_max_age ? config->cache_max_age : NEVER / 2;
}

/* Changes of ACLs and settings that pass through Hearth raise the barrier, or the pause. */
struct memo_answer memo_find(struct proxy *proxy, const struct memo *memo)
{
    struct entry *entry = find_entry(proxy, memo);
    struct memo now = observe_node(proxy);
    if (!entry || !now.node_serial || entry->memo.node_serial != now.node_serial ||
        entry->memo.epoch != now.epoch || entry->memo.asked_at <= proxy->shared->cache->barrier ||
        proxy->now < proxy->shared->paused_until)
        return (struct memo_answer){0};
    uint64_t life =
        length_of(proxy->config, now.life == MEMO_BRIEF ? MEMO_BRIEF : entry->memo.life);
    if (proxy->now >= entry->memo.asked_at + life)
        return (struct memo_answer){0};
    if (proxy->now >= entry->renewed_at + life / 2) {
        entry->renewed_at = proxy->now;
        return (struct memo_answer){0};
    }
    return (struct memo_answer){buffer_slice(&entry->reply), entry->memo.asked_at};
}

static uint64_t end_of(const struct proxy *proxy, const struct entry *entry)
{
    return entry->memo.asked_at + length_of(proxy->config, entry->memo.life);
}

void memo_keep(struct proxy *proxy, const struct memo *memo, struct slice reply)
{
    if (reply.length > LONGEST_REPLY || !memo->node_serial)
        return;
    struct entry *entry = find_entry(proxy, memo);
    if (!entry) {
        struct entry *set = entry = set_of(proxy, memo);
        for (size_t way = 1; way < WAYS; way++)
            entry = end_of(proxy, &set[way]) < end_of(proxy, entry) ? &set[way] : entry;
    }
    entry->memo = *memo;
    entry->renewed_at = memo->asked_at;
    buffer_clear(&entry->reply);
    buffer_append(&entry->reply, reply);
}

void memo_forget(struct proxy *proxy, const struct memo *memo)
{
    struct entry *entry = find_entry(proxy, memo);
    if (entry)
        entry->memo = (struct memo){0};
}
