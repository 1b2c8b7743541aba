#include "hearth/daemon/system.h"

#include <stddef.h>
#include <stdio.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include "hearth/base/clock.h"
#include "hearth/base/memory.h"

/* For listeners, files and admin connections; and for each worker's loop, feed and links. */
enum {
    RESERVED_DESCRIPTORS = 32,
    RESERVED_PER_WORKER = 16
};

/* Returns the limit then in force. Clusters and many users need more links, so it takes all. */
static rlim_t raise_descriptor_limit(rlim_t wanted)
{
    struct rlimit limit;
    if (getrlimit(RLIMIT_NOFILE, &limit) != 0)
        return wanted;
    if (limit.rlim_max < wanted && setrlimit(RLIMIT_NOFILE, &(struct rlimit){wanted, wanted}) == 0)
        return wanted;
    struct rlimit raised = {limit.rlim_max, limit.rlim_max};
    return setrlimit(RLIMIT_NOFILE, &raised) == 0 ? raised.rlim_cur : limit.rlim_cur;
}

void system_fit_descriptors(struct config *config)
{
    rlim_t reserved = RESERVED_DESCRIPTORS + (rlim_t)RESERVED_PER_WORKER * config->workers;
    rlim_t wanted = reserved + config->maxclients + config->max_private_connections;
    wanted += config->sentinel_listen.count ? config->maxclients : 0;
    rlim_t limit = raise_descriptor_limit(wanted);
    if (limit >= wanted)
        return;
    log_write(LOG_WARNING,
              "the limit of %ju open files is too low for maxclients and "
              "max-private-connections, which need %ju; raise it with ulimit -n or LimitNOFILE",
              (uintmax_t)limit, (uintmax_t)wanted);
    rlim_t room = limit > 2 * reserved ? limit - reserved : limit / 2;
    if (config->maxclients > room) {
        config->maxclients = (unsigned)room;
        log_write(LOG_WARNING, "maxclients is lowered to %u to fit", config->maxclients);
    }
}

void system_notify(const char *state)
{
    const char *path = getenv("NOTIFY_SOCKET");
    struct sockaddr_un manager = {.sun_family = AF_UNIX};
    size_t length = path ? strlen(path) : 0;
    if (length == 0 || length >= sizeof manager.sun_path)
        return;
    memcpy(manager.sun_path, path, length);
    if (path[0] == '@') /* the abstract namespace */
        manager.sun_path[0] = '\0';

    int descriptor = socket(AF_UNIX, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (descriptor < 0)
        return;
    /* The time lets systemd match a RELOADING=1 to the signal that it sent. */
    char message[128];
    snprintf(message, sizeof message, "%s\nMONOTONIC_USEC=%ju", state,
             (uintmax_t)(clock_now() / MICROSECOND));
    sendto(descriptor, message, strlen(message), 0, (struct sockaddr *)&manager,
           (socklen_t)(offsetof(struct sockaddr_un, sun_path) + length));
    close(descriptor);
}
