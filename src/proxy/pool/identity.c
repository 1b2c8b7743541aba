#include "hearth/proxy/pool/identity.h"

#include <openssl/sha.h>

#include "hearth/base/clock.h"

static struct identity *create(struct users *users, struct slice user)
{
    struct identity *identity = memory_zeroed(1, sizeof *identity + user.length);
    list_init(&identity->place);
    list_init(&identity->scopes);
    list_init(&identity->links);
    if (user.data) {
        memcpy(identity->storage, user.data, user.length);
        identity->user = (struct slice){identity->storage, user.length};
        identity->record = users_get(users, user);
    }
    return identity;
}

struct identity *identity_get(struct proxy *proxy, struct slice user)
{
    struct identity *found = NULL;
    LIST_EACH(identity, &proxy->pool.identities, struct identity, place)
        if (!identity->user.data == !user.data && slice_equal(identity->user, user))
            found = identity;
    if (!found)
        found = create(proxy->shared->users, user);
    list_remove(&found->place);
    list_append(&proxy->pool.identities, &found->place);
    return identity_hold(found);
}

struct identity *identity_hold(struct identity *identity)
{
    identity->holders++;
    return identity;
}

void identity_release(struct identity *identity)
{
    if (identity && --identity->holders == 0)
        identity->released_at = clock_now();
}

void identity_free(struct identity *identity)
{
    list_remove(&identity->place);
    if (identity->record)
        user_release(identity->record);
    free(identity);
}

void identity_doubt(struct identity *identity)
{
    if (identity->record)
        identity->doubted_at = clock_now();
}

void profile_digest(const struct profile *profile, unsigned char digest[32])
{
    struct handshake handshake = profile_handshake(profile);
    struct buffer commands = {0};
    handshake.user = profile->identity->user;
    handshake.password = SLICE("");
    handshake_write(&handshake, false, &commands);
    SHA256((const unsigned char *)commands.data, buffer_length(&commands), digest);
    buffer_free(&commands);
}

struct handshake profile_handshake(const struct profile *profile)
{
    return (struct handshake){.protocol = profile->protocol,
                              .database = profile->database,
                              .no_touch = profile->no_touch};
}
