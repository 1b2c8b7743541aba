#include "hearth/daemon/successor.h"

#include <errno.h>
#include <event2/event.h>
#include <signal.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include "hearth/base/clock.h"
#include "hearth/base/log.h"

enum {
    SECONDS_TO_START = 10
};

struct successor {
    pid_t starting; /* zero once it is ready or has been ended */
    int lifeline;
    struct event *readable;
    struct timer deadline;
    const struct successor_handler *handler;
    void *owner;
};

/* Returns its wait status. A process that is exiting already keeps its own. */
static int end_process(struct successor *successor)
{
    int status = 0;
    kill(successor->starting, SIGKILL);
    while (waitpid(successor->starting, &status, 0) < 0 && errno == EINTR)
        continue;
    successor->starting = 0;
    return status;
}

/* With no reason given, the way that it ended must do. */
static void fail(struct successor *successor, struct error reason)
{
    int status = end_process(successor);
    if (!*reason.text && WIFSIGNALED(status))
        error_set(&reason, "the new process ended with signal %d (%s)", WTERMSIG(status),
                  strsignal(WTERMSIG(status)));
    else if (!*reason.text)
        error_set(&reason, "the new process exited with status %d", WEXITSTATUS(status));
    successor->handler->failed(successor->owner, reason.text);
}

static void on_deadline(void *successor)
{
    struct error reason;
    error_set(&reason, "the new process was not ready within %d s", SECONDS_TO_START);
    fail(successor, reason);
}

static void on_readable(int descriptor, short events, void *context)
{
    (void)events;
    struct successor *successor = context;
    struct error message = {""};
    ssize_t length = recv(descriptor, message.text, sizeof message.text - 1, 0);
    if (length < 0 && (errno == EAGAIN || errno == EINTR))
        return;
    pid_t process = successor->starting;
    if (process && strcmp(message.text, HANDOVER_READY) == 0) {
        successor->starting = 0;
        timer_stop(&successor->deadline);
        successor->handler->ready(successor->owner, process);
    } else if (process) {
        fail(successor, message);
    } else if (length <= 0) {
        event_del(successor->readable);
        successor->handler->gone(successor->owner);
    }
}

struct successor *successor_start(struct loop *loop, char *const *command,
                                  const struct handover *handover,
                                  const struct successor_handler *handler, void *owner,
                                  struct error *error)
{
    int ends[2];
    if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_NONBLOCK | SOCK_CLOEXEC, 0, ends) != 0) {
        error_set(error, "cannot make a socket: %s", strerror(errno));
        return NULL;
    }
    struct handover whole = *handover;
    whole.parent = ends[1];
    pid_t process = handover_spawn(&whole, command, error);
    close(ends[1]);
    if (!process) {
        close(ends[0]);
        return NULL;
    }
    log_write(LOG_NOTICE, "upgrading: started %s as process %jd", command[0], (intmax_t)process);

    struct successor *successor = memory_allocate(sizeof *successor);
    *successor = (struct successor){
        .starting = process, .lifeline = ends[0], .handler = handler, .owner = owner};
    successor->readable =
        event_new(loop_base(loop), ends[0], EV_READ | EV_PERSIST, on_readable, successor);
    if (!successor->readable || event_add(successor->readable, NULL) != 0)
        abort(); /* out of memory */
    timer_init(&successor->deadline, loop, on_deadline, successor);
    timer_start(&successor->deadline, SECONDS_TO_START * SECOND);
    return successor;
}

void successor_free(struct successor *successor)
{
    if (!successor)
        return;
    if (successor->starting)
        end_process(successor);
    event_free(successor->readable);
    timer_free(&successor->deadline);
    close(successor->lifeline);
    free(successor);
}
