#include "hearth/base/log.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <time.h>
#include <unistd.h>

#include "hearth/base/buffer.h"
#include "hearth/base/memory.h"

enum {
    QUEUE_LIMIT = 256 * 1024,
    LONGEST_LINE = 2048,
    SITE_BURST = 100,
    SITE_LINES_A_SECOND = 5
};

/* A call site, known by its format string. */
struct site {
    const char *format;
    time_t last;
    time_t debt; /* lines written lately; forgiven at SITE_LINES_A_SECOND */
};

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t changed = PTHREAD_COND_INITIALIZER;
static pthread_t writer;
static bool started, stopping;
static struct buffer queue;
static struct site sites[256];
static int output = STDERR_FILENO; /* the writer's alone, once it runs */
static int next_output = -1;
static _Atomic enum log_level threshold = LOG_NOTICE;
static _Atomic uint64_t dropped;

static void write_lines(struct slice lines)
{
    while (lines.length) {
        ssize_t written = write(output, lines.data, lines.length);
        if (written > 0)
            lines = slice_after(lines, (size_t)written);
        else if (errno != EINTR)
            break;
    }
    for (; lines.length; dropped++)
        slice_split(&lines, '\n');
}

static void switch_output(void)
{
    if (next_output < 0)
        return;
    if (output != STDERR_FILENO)
        close(output);
    output = next_output;
    next_output = -1;
}

static void *run_writer(void *unused)
{
    pthread_mutex_lock(&lock);
    while (!stopping || queue.data) {
        switch_output();
        if (!queue.data) {
            pthread_cond_wait(&changed, &lock);
            continue;
        }
        struct buffer lines = queue;
        queue = (struct buffer){0};
        pthread_mutex_unlock(&lock);
        write_lines(buffer_slice(&lines));
        buffer_free(&lines);
        pthread_mutex_lock(&lock);
    }
    started = false;
    pthread_cond_broadcast(&changed);
    pthread_mutex_unlock(&lock);
    return unused;
}

void log_start(void)
{
    pthread_mutex_lock(&lock);
    stopping = false;
    started = pthread_create(&writer, NULL, run_writer, NULL) == 0;
    if (started)
        pthread_detach(writer);
    pthread_mutex_unlock(&lock);
}

void log_stop(void)
{
    struct timespec deadline;
    clock_gettime(CLOCK_REALTIME, &deadline);
    deadline.tv_sec++;
    pthread_mutex_lock(&lock);
    stopping = true;
    pthread_cond_broadcast(&changed);
    while (started && pthread_cond_timedwait(&changed, &lock, &deadline) == 0)
        continue;
    pthread_mutex_unlock(&lock);
}

int log_open(const char *path, struct error *error)
{
    if (!*path)
        return STDERR_FILENO;
    /* O_NONBLOCK, or a named pipe with no reader would hang the caller. */
    int descriptor = open(path, O_WRONLY | O_APPEND | O_CREAT | O_CLOEXEC | O_NONBLOCK, 0640);
    if (descriptor < 0)
        error_set(error, "cannot open the log file %s: %s", path, strerror(errno));
    return descriptor;
}

bool log_check(const char *path, struct error *error)
{
    char *copy = slice_copy(slice_of(path));
    bool sound = !*path || access(path, W_OK) == 0 ||
                 (errno == ENOENT && access(dirname(copy), W_OK | X_OK) == 0) ||
                 error_set(error, "cannot open the log file %s: %s", path, strerror(errno));
    free(copy);
    return sound;
}

void log_configure(enum log_level level, int descriptor)
{
    threshold = level;
    pthread_mutex_lock(&lock);
    if (next_output > STDERR_FILENO)
        close(next_output);
    next_output = descriptor;
    if (!started)
        switch_output();
    pthread_cond_broadcast(&changed);
    pthread_mutex_unlock(&lock);
}

static bool site_may_write(const char *format, time_t now)
{
    struct site *site = sites;
    while (site->format && site->format != format && site < &sites[COUNT_OF(sites) - 1])
        site++;
    time_t forgiven = now > site->last ? (now - site->last) * SITE_LINES_A_SECOND : 0;
    *site = (struct site){format, now, site->debt > forgiven ? site->debt - forgiven : 0};
    if (site->debt >= SITE_BURST)
        return false;
    site->debt++;
    return true;
}

static void queue_line(enum log_level level, struct timespec now, const char *message)
{
    static const char *const names[] = {"debug", "verbose", "notice", "warning"};
    struct tm parts;
    char date[32];
    strftime(date, sizeof date, "%Y-%m-%dT%H:%M:%S", gmtime_r(&now.tv_sec, &parts));
    buffer_printf(&queue, "%s.%03ldZ %s: ", date, now.tv_nsec / 1000000, names[level]);
    for (; *message; message++) {
        unsigned char letter = (unsigned char)*message;
        if (letter < ' ' || letter > '~')
            buffer_printf(&queue, "\\x%02x", letter);
        else
            buffer_append(&queue, (struct slice){message, 1});
    }
    buffer_append(&queue, SLICE("\n"));
}

void log_write(enum log_level level, const char *format, ...)
{
    if (level < threshold)
        return;
    char message[LONGEST_LINE];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);

    pthread_mutex_lock(&lock);
    if (buffer_length(&queue) < QUEUE_LIMIT && site_may_write(format, now.tv_sec))
        queue_line(level, now, message);
    else
        dropped++;
    if (!started) {
        write_lines(buffer_slice(&queue));
        buffer_free(&queue);
    }
    pthread_cond_broadcast(&changed);
    pthread_mutex_unlock(&lock);
}

uint64_t log_dropped_lines(void)
{
    return dropped;
}
