#include "hearth/base/hash.h"

#include <openssl/rand.h>
#include <stdio.h>

#define XXH_INLINE_ALL
#include <xxhash.h>

#include "hearth/base/memory.h"
#include "hearth/base/random.h"

static uint64_t secret[XXH3_SECRET_DEFAULT_SIZE / sizeof(uint64_t)];

void hash_seed_randomly(void)
{
    if (RAND_bytes((unsigned char *)secret, sizeof secret) != 1) {
        fputs("hearth: the system has no source of random numbers\n", stderr);
        abort();
    }
}

void hash_seed(uint64_t seed)
{
    struct random random = {seed};
    for (size_t i = 0; i < COUNT_OF(secret); i++)
        secret[i] = random_next(&random);
}

uint64_t hash_bytes(struct slice bytes)
{
    return XXH3_64bits_withSecret(bytes.data, bytes.length, secret, sizeof secret);
}
