/*
 * What Hearth knows about each Redis command: where its keys are, what it may change, and whether
 * it needs more than forwarding. The rows are static, and declared once in command_table.c.
 */
#ifndef HEARTH_RESP_COMMAND_H
#define HEARTH_RESP_COMMAND_H

#include "hearth/resp/parser.h"

enum command_flag {
    COMMAND_CACHED = 1 << 0,         /* when it names just one key */
    COMMAND_WRITES = 1 << 1,         /* the keys that it names */
    COMMAND_FIRST_KEY_ONLY = 1 << 2, /* and only reads the others */
    COMMAND_SCRIPT = 1 << 3,         /* may also write keys that it does not name */
    COMMAND_HIDES_KEYS = 1 << 4,     /* writes keys that Hearth cannot find in its arguments */
    COMMAND_DROPS_TIER = 1 << 5,     /* may change any reply, or who may see it */
    COMMAND_EFFECT = 1 << 6,         /* changes something that is not a key */
    COMMAND_BLOCKS = 1 << 7,
    COMMAND_ALONE = 1 << 8,      /* would disturb a shared link, or must overtake a stalled one */
    COMMAND_STATEFUL = 1 << 9,   /* the commands after it rely on its success */
    COMMAND_RUNS_CODE = 1 << 10, /* so its errors may be made up */
    COMMAND_CONTAINER = 1 << 11, /* has subcommands, in rows named "container|subcommand" */
    COMMAND_RECENT = 1 << 12,    /* its row does not count where COMMAND shows that it is lacking */
    COMMAND_CHECK_SLOTS = 1 << 13, /* a cluster node may run it on keys that are not its own */
    COMMAND_CHOSEN = 1 << 14, /* is cached because cache-commands names it, and is in no table */
    COMMAND_CONFIGURES = 1 << 15,  /* may change a password */
    COMMAND_RETURNS_DATA = 1 << 16 /* is a write whose reply may be as large as a read's */
};

/* The commands after which no reply can be trusted, whichever key it is for. */
#define COMMAND_OPAQUE (COMMAND_SCRIPT | COMMAND_HIDES_KEYS | COMMAND_DROPS_TIER)
/* The commands that the cache must take account of before they are acknowledged. */
#define COMMAND_SETTLES (COMMAND_WRITES | COMMAND_OPAQUE | COMMAND_CONFIGURES)
/* The commands that must never run twice. */
#define COMMAND_CHANGES (COMMAND_WRITES | COMMAND_EFFECT | COMMAND_OPAQUE)

/* What it takes beyond forwarding. */
enum command_role {
    ROLE_PLAIN,
    ROLE_MGET,
    ROLE_NAMED_FIELDS, /* the three kinds of hash read that a field's own TTL can change */
    ROLE_ALL_FIELDS,
    ROLE_ALL_VALUES,
    ROLE_SCAN, /* lists keys, which its client is then likely to read once each */
    ROLE_PING,
    ROLE_ECHO,
    ROLE_INFO,
    ROLE_REPLICATION,
    ROLE_KILL_SCRIPT,
    ROLE_CLUSTER,
    ROLE_CLUSTER_STATE, /* of the connection, such as READONLY */
    ROLE_HTTP,
    ROLE_QUIT,
    ROLE_MULTI,
    ROLE_EXEC,
    ROLE_DISCARD,
    ROLE_WATCH,
    ROLE_UNWATCH,
    ROLE_RESET,
    ROLE_WAIT,
    ROLE_SUBSCRIBE,
    ROLE_UNSUBSCRIBE,
    ROLE_MONITOR,
    ROLE_TUNNEL,
    ROLE_AUTH,
    ROLE_HELLO,
    ROLE_SELECT,
    ROLE_SET_NAME,
    ROLE_GET_NAME,
    ROLE_SET_INFO,
    ROLE_CLIENT_ID,
    ROLE_CLIENT_INFO,
    ROLE_CLIENT_LIST,
    ROLE_CLIENT_KILL,
    ROLE_UNBLOCK,
    ROLE_PAUSE,
    ROLE_UNPAUSE,
    ROLE_REPLY,
    ROLE_NO_TOUCH,
    ROLE_NO_EVICT,
    ROLE_TRACKING,
    ROLE_TRACKING_INFO,
    ROLE_CAPABILITIES,
    ROLE_IMPORT_SOURCE,
    ROLE_WITHHELD, /* a subcommand of CLIENT that Hearth denies having, whatever the upstream has */
    ROLE_UNKNOWN_STATE,
    ROLE_COUNT
};

/* What is true of all the commands of a role. */
enum command_trait {
    TRAIT_EXCLUSIVE = 1 << 0,    /* waits for all before it, and all after it wait for it */
    TRAIT_SESSION = 1 << 1,      /* reads or changes the session */
    TRAIT_TRANSACTION = 1 << 2,  /* its reply decides whether a transaction or a watch is open */
    TRAIT_SUBSCRIPTION = 1 << 3, /* is answered by confirmations, which look like messages */
    TRAIT_REPEATABLE = 1 << 4,   /* may be sent again on any link, unless it changes something */
    TRAIT_CLOSING = 1 << 5,      /* ends the connection, whatever its state */
    TRAIT_OF_CLUSTER = 1 << 6    /* a standalone server refuses it */
};

/* How a cluster's several answers become one. */
enum command_spread {
    SPREAD_NONE,
    SPREAD_KEYS_IN_ORDER, /* split by slot */
    SPREAD_KEYS_SAME,
    SPREAD_KEYS_SUM,
    SPREAD_ALL_SAME, /* sent to every primary */
    SPREAD_ALL_SUM,
    SPREAD_ALL_LEAST,
    SPREAD_ALL_JOINED,
    SPREAD_ALL_ANY,
    SPREAD_SCAN
};

/* Keys beyond those at fixed positions. */
enum command_more_keys {
    MORE_NONE,
    MORE_COUNTED, /* as many as the argument at `count_at` says, after it */
    MORE_STREAMS, /* the first half of what follows STREAMS */
    MORE_STORE,   /* the one after STORE or STOREDIST */
    MORE_MIGRATE, /* all after KEYS */
    MORE_SPECS    /* those that the row's key specs find, and none at fixed positions */
};

/* One run of keys, as COMMAND describes it from Redis 7 on. */
struct key_spec {
    /* Its start is `begin`, or follows the first `keyword` from there on. */
    char keyword[32]; /* in lower case; empty for none */
    int16_t begin;    /* negative counts from the end, and searches backwards */
    int16_t step;
    bool counted;
    int16_t count_at; /* if counted: where the count and the first key are, from the start */
    int16_t first;
    int16_t last;  /* if not: from the start, or from the end if negative */
    int16_t limit; /* if above one, the keys take up only one part in so many of the rest */
};

struct command_keys {
    int16_t first; /* zero for none */
    int16_t last;  /* negative counts from the end */
    int16_t step;
    int16_t count_at;
    enum command_more_keys more;
};

struct command {
    const char *name;
    int arity; /* negative means at least that many */
    struct command_keys keys;
    unsigned flags;
    enum command_role role;
    enum command_spread spread;
    const struct key_spec *specs;
    size_t spec_count;
};

/* Cached commands come first, so that a row's index fits a byte. GET is row zero. */
extern const struct command command_table[];
extern const size_t command_table_size;
/* Assumes the worst, for a command that neither the table nor the upstream describes. */
extern const struct command command_unknown;

/* By role. No row is zero. */
extern const unsigned command_traits[ROLE_COUNT];

/* Whether it has any of these traits. */
static inline bool command_is(const struct command *command, unsigned traits)
{
    return command_traits[command->role] & traits;
}

bool command_splits_by_slot(const struct command *command);
bool command_reaches_all_nodes(const struct command *command);

/* NULL if the table does not have it. */
const struct command *command_find(const struct resp_request *request);

bool command_arity_fits(const struct command *command, size_t count);
/* The row's flags, with COMMAND_BLOCKS only if these arguments ask to block. */
unsigned command_flags(const struct command *command, const struct resp_request *request);

/* Walks the positions of a request's keys. Start with `position` zero; zero ends the walk. */
struct key_walk {
    const struct command *command;
    const struct resp_request *request;
    size_t position;
    size_t last;
    size_t step;
    size_t specs_done;
    bool beyond_fixed;
};

size_t command_next_key(struct key_walk *walk);
size_t command_first_key(const struct command *command, const struct resp_request *request);

#endif
