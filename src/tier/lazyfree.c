#include "hearth/tier/lazyfree.h"

#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdbool.h>

#include "hearth/base/memory.h"

struct job {
    struct job *next;
    void (*release)(void *object);
    void *object;
};

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t changed = PTHREAD_COND_INITIALIZER;
static pthread_t thread;
static bool started, stopping;
static struct job *jobs;
static _Atomic size_t pending;
static _Atomic uint64_t completed;

static void run_jobs(struct job *job)
{
    for (struct job *next; job; job = next) {
        next = job->next;
        job->release(job->object);
        free(job);
        completed++;
        pending--;
    }
}

static void *run_thread(void *unused)
{
    pthread_mutex_lock(&lock);
    while (jobs || !stopping) {
        struct job *batch = jobs;
        if (!batch) {
            pthread_cond_wait(&changed, &lock);
            continue;
        }
        jobs = NULL;
        pthread_mutex_unlock(&lock);
        run_jobs(batch);
        pthread_mutex_lock(&lock);
    }
    started = false;
    pthread_mutex_unlock(&lock);
    return unused;
}

/* The thread inherits a full mask, so that signals go to those who expect them. */
static bool start_thread(void)
{
    sigset_t all;
    sigset_t previous;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &previous);
    bool created = pthread_create(&thread, NULL, run_thread, NULL) == 0;
    pthread_sigmask(SIG_SETMASK, &previous, NULL);
    return created;
}

void lazyfree_submit(void (*release)(void *object), void *object)
{
    struct job *job = memory_allocate(sizeof *job);
    *job = (struct job){NULL, release, object};
    pending++;

    pthread_mutex_lock(&lock);
    if (!started && !stopping)
        started = start_thread();
    bool queued = started;
    if (queued) {
        job->next = jobs;
        jobs = job;
        pthread_cond_signal(&changed);
    }
    pthread_mutex_unlock(&lock);

    if (!queued)
        run_jobs(job);
}

size_t lazyfree_pending(void)
{
    return pending;
}

uint64_t lazyfree_completed(void)
{
    return completed;
}

void lazyfree_stop(void)
{
    pthread_mutex_lock(&lock);
    bool must_join = started && !stopping;
    if (must_join) {
        stopping = true;
        pthread_cond_signal(&changed);
    }
    pthread_mutex_unlock(&lock);
    if (!must_join)
        return;

    pthread_join(thread, NULL);
    pthread_mutex_lock(&lock);
    stopping = false;
    pthread_mutex_unlock(&lock);
}
