#include "hearth/proxy/pool/identity.h"

#include <openssl/crypto.h>
#include <openssl/sha.h>

#include "hearth/base/clock.h"

static struct identity *create(struct slice user, struct slice password)
{
    struct identity *identity = memory_zeroed(1, sizeof *identity + user.length + password.length);
    list_init(&identity->place);
    list_init(&identity->scopes);
    if (user.data) {
        memcpy(identity->storage, user.data, user.length);
        memcpy(identity->storage + user.length, password.data, password.length);
        identity->user = (struct slice){identity->storage, user.length};
        identity->password = (struct slice){identity->storage + user.length, password.length};
    }
    return identity;
}

struct identity *identity_get(struct list *identities, struct slice user, struct slice password)
{
    struct identity *found = NULL;
    LIST_EACH(identity, identities, struct identity, place)
        if (!identity->user.data == !user.data && slice_equal(identity->user, user) &&
            slice_equal(identity->password, password))
            found = identity;
    if (!found)
        found = create(user, password);
    list_remove(&found->place);
    list_append(identities, &found->place);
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
    OPENSSL_cleanse(identity->storage, identity->user.length + identity->password.length);
    free(identity);
}

void profile_digest(const struct profile *profile, unsigned char digest[32])
{
    struct handshake handshake = profile_handshake(profile);
    struct buffer commands = {0};
    handshake_write(&handshake, &commands);
    SHA256((const unsigned char *)commands.data, buffer_length(&commands), digest);
    OPENSSL_cleanse(commands.data, commands.capacity);
    buffer_free(&commands);
}

struct handshake profile_handshake(const struct profile *profile)
{
    return (struct handshake){.protocol = profile->protocol,
                              .user = profile->identity->user,
                              .password = profile->identity->password,
                              .database = profile->database,
                              .no_touch = profile->no_touch};
}
