/* The names of the tier's strategies, which the configuration offers and the tier carries out. */
#ifndef HEARTH_BASE_POLICY_H
#define HEARTH_BASE_POLICY_H

#define EVICTION_POLICIES(X)                                                                       \
    X(POLICY_ADAPTIVE, "adaptive")                                                                 \
    X(POLICY_NOEVICTION, "noeviction")                                                             \
    X(POLICY_ALLKEYS_LRU, "allkeys-lru")                                                           \
    X(POLICY_ALLKEYS_LFU, "allkeys-lfu")                                                           \
    X(POLICY_ALLKEYS_RANDOM, "allkeys-random")                                                     \
    X(POLICY_VOLATILE_LRU, "volatile-lru")                                                         \
    X(POLICY_VOLATILE_LFU, "volatile-lfu")                                                         \
    X(POLICY_VOLATILE_RANDOM, "volatile-random")                                                   \
    X(POLICY_VOLATILE_TTL, "volatile-ttl")

#define EXPIRE_METHODS(X) X(EXPIRE_BY_DEADLINE, "deadline") X(EXPIRE_BY_SAMPLE, "sample")

#define POLICY_CONSTANT(constant, name) constant,
enum eviction_policy {
    EVICTION_POLICIES(POLICY_CONSTANT)
};
enum expire_method {
    EXPIRE_METHODS(POLICY_CONSTANT)
};
#undef POLICY_CONSTANT

#endif
