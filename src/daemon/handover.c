#include "hearth/daemon/handover.h"

#include <event2/util.h>
#include <limits.h>
#include <spawn.h>
#include <unistd.h>

#include "hearth/net/socket.h"

#define PREFIX "_HEARTH_SOCKET_"

enum {
    FIRST_ACTIVATED = 3
};

extern char **environ;

void handover_add_socket(struct handover *handover, const struct listener_socket *socket)
{
    handover->sockets =
        memory_resize(handover->sockets, (handover->socket_count + 1) * sizeof *socket);
    handover->sockets[handover->socket_count++] = *socket;
}

void handover_add_elder(struct handover *handover, int lifeline)
{
    handover->elders =
        memory_resize(handover->elders, (handover->elder_count + 1) * sizeof lifeline);
    handover->elders[handover->elder_count++] = lifeline;
}

void handover_free(struct handover *handover)
{
    free(handover->sockets);
    free(handover->elders);
    *handover = (struct handover){0};
}

/* Zero unless the variable names a descriptor. */
static int parse_variable(const char *variable, struct slice *description)
{
    *description = slice_of(variable);
    struct slice name = slice_split(description, '=');
    int64_t number;
    bool names_one = slice_starts_with(name, SLICE(PREFIX)) &&
                     slice_to_integer(slice_after(name, strlen(PREFIX)), &number) && number > 0 &&
                     number <= INT_MAX;
    return names_one ? (int)number : 0;
}

static int read_option(int descriptor, int option)
{
    int value = 0;
    getsockopt(descriptor, SOL_SOCKET, option, &value, &(socklen_t){sizeof value});
    return value;
}

static bool take_listening(int descriptor)
{
    return read_option(descriptor, SO_TYPE) == SOCK_STREAM &&
           read_option(descriptor, SO_ACCEPTCONN) &&
           evutil_make_socket_nonblocking(descriptor) == 0 &&
           evutil_make_socket_closeonexec(descriptor) == 0;
}

static bool receive_one(struct handover *handover, int descriptor, struct slice description)
{
    struct slice kind = slice_split(&description, ' ');
    if (slice_is(kind, "parent")) {
        handover->parent = descriptor;
        return evutil_make_socket_closeonexec(descriptor) == 0;
    }
    if (slice_is(kind, "elder")) {
        handover_add_elder(handover, descriptor);
        return evutil_make_socket_closeonexec(descriptor) == 0;
    }
    struct listener_socket socket = {.descriptor = descriptor};
    int64_t file;
    if (!slice_is(kind, "listener") || !slice_to_integer(slice_split(&description, ' '), &file) ||
        !address_parse(description, &socket.address, &(struct error){""}) ||
        !take_listening(descriptor))
        return false;
    socket.file = (ino_t)file;
    handover_add_socket(handover, &socket);
    return true;
}

static int64_t read_number(const char *variable)
{
    const char *text = getenv(variable);
    int64_t number;
    return text && slice_to_integer(slice_of(text), &number) ? number : 0;
}

/* As sd_listen_fds(3) does. Unix sockets' files stay systemd's to remove. */
static bool receive_activated(struct handover *handover, struct error *error)
{
    int64_t count = read_number("LISTEN_PID") == getpid() ? read_number("LISTEN_FDS") : 0;
    for (int descriptor = FIRST_ACTIVATED; descriptor - FIRST_ACTIVATED < count; descriptor++) {
        struct listener_socket socket = {descriptor, socket_local(descriptor), 0};
        if (!take_listening(descriptor) || !*socket.address.host)
            return error_set(error,
                             "descriptor %d from systemd is not a socket that listens on a port "
                             "or a path; its unit needs ListenStream= and Accept=no",
                             descriptor);
        handover_add_socket(handover, &socket);
        handover->activated = true;
    }
    return true;
}

bool handover_receive(struct handover *handover, struct error *error)
{
    for (char **variable = environ; *variable; variable++) {
        struct slice description;
        int descriptor = parse_variable(*variable, &description);
        if (descriptor && !receive_one(handover, descriptor, description))
            return error_set(error, "cannot take over the socket that " PREFIX "%d describes",
                             descriptor);
    }
    return receive_activated(handover, error);
}

static bool tell_parent(const char *message)
{
    for (char **variable = environ; *variable; variable++) {
        struct slice description;
        int descriptor = parse_variable(*variable, &description);
        if (descriptor && slice_is(description, "parent"))
            return send(descriptor, message, strlen(message), MSG_DONTWAIT) > 0;
    }
    return true;
}

bool handover_report_ready(struct error *error)
{
    return tell_parent(HANDOVER_READY) ||
           error_set(error, "the process that began this upgrade has given it up");
}

void handover_report_failure(const struct error *error)
{
    tell_parent(error->text);
}

/* What a new process is to be given. */
struct launch {
    char **variables;
    size_t count;
    posix_spawn_file_actions_t actions;
};

/* Duplicating a descriptor onto itself keeps it open across the exec, in the child alone. */
static void pass(struct launch *launch, int descriptor, const char *description)
{
    struct buffer variable = {0};
    buffer_printf(&variable, PREFIX "%d=%s", descriptor, description);
    launch->variables[launch->count++] = slice_copy(buffer_slice(&variable));
    buffer_free(&variable);
    if (posix_spawn_file_actions_adddup2(&launch->actions, descriptor, descriptor) != 0)
        abort(); /* out of memory */
}

static void prepare_launch(struct launch *launch, const struct handover *handover)
{
    size_t room = handover->socket_count + handover->elder_count + 2;
    for (char **variable = environ; *variable; variable++)
        room++;
    *launch = (struct launch){.variables = memory_zeroed(room, sizeof(char *))};
    posix_spawn_file_actions_init(&launch->actions);
    for (char **variable = environ; *variable; variable++) {
        struct slice text = slice_of(*variable);
        if (!slice_starts_with(text, SLICE(PREFIX)) &&
            !slice_starts_with(text, SLICE("LISTEN_PID=")))
            launch->variables[launch->count++] = slice_copy(text);
    }
    pass(launch, handover->parent, "parent");
    for (size_t i = 0; i < handover->elder_count; i++)
        pass(launch, handover->elders[i], "elder");
    for (size_t i = 0; i < handover->socket_count; i++) {
        const struct listener_socket *socket = &handover->sockets[i];
        struct error description;
        error_set(&description, "listener %jd %s", (intmax_t)socket->file,
                  address_format(&socket->address).text);
        pass(launch, socket->descriptor, description.text);
    }
}

pid_t handover_spawn(const struct handover *handover, char *const *command, struct error *error)
{
    struct launch launch;
    prepare_launch(&launch, handover);
    pid_t process = 0;
    int failure =
        posix_spawnp(&process, command[0], &launch.actions, NULL, command, launch.variables);
    posix_spawn_file_actions_destroy(&launch.actions);
    for (size_t i = 0; i < launch.count; i++)
        free(launch.variables[i]);
    free(launch.variables);
    if (failure)
        error_set(error, "cannot run %s: %s", command[0], strerror(failure));
    return failure ? 0 : process;
}
