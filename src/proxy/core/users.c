#include "hearth/proxy/core/users.h"

#include <openssl/crypto.h>
#include <pthread.h>

#include "hearth/base/assert.h"
#include "hearth/base/list.h"

enum {
    MOST_PASSWORDS = 8,
    /* A longer one would outlast the client whose memory it counts as. */
    LONGEST_KEPT_PASSWORD = 16 * 1024
};

struct password {
    struct buffer text;
    uint64_t accepted_at; /* zero once it has been refused */
};

struct user {
    struct list place;
    struct users *users;
    size_t holders;
    struct buffer name;
    size_t count;
    struct password passwords[MOST_PASSWORDS]; /* the latest first */
};

struct users {
    pthread_mutex_t lock; /* for everything */
    struct list list;
};

struct users *users_create(void)
{
    struct users *users = memory_allocate(sizeof *users);
    pthread_mutex_init(&users->lock, NULL);
    list_init(&users->list);
    return users;
}

void users_destroy(struct users *users)
{
    ASSERT(list_is_empty(&users->list));
    pthread_mutex_destroy(&users->lock);
    free(users);
}

struct user *users_get(struct users *users, struct slice name)
{
    struct user *found = NULL;
    pthread_mutex_lock(&users->lock);
    LIST_EACH(user, &users->list, struct user, place)
        if (slice_equal(buffer_slice(&user->name), name))
            found = user;
    if (!found) {
        found = memory_zeroed(1, sizeof *found);
        found->users = users;
        buffer_append(&found->name, name);
        list_append(&users->list, &found->place);
    }
    found->holders++;
    pthread_mutex_unlock(&users->lock);
    return found;
}

void user_wipe_password(struct buffer *password)
{
    if (password->data)
        OPENSSL_cleanse(password->data, password->capacity);
    buffer_free(password);
}

void user_release(struct user *user)
{
    struct users *users = user->users;
    pthread_mutex_lock(&users->lock);
    if (--user->holders == 0) {
        list_remove(&user->place);
        for (size_t i = 0; i < user->count; i++)
            user_wipe_password(&user->passwords[i].text);
        buffer_free(&user->name);
        free(user);
    }
    pthread_mutex_unlock(&users->lock);
}

static struct password *find(struct user *user, struct slice text)
{
    for (struct password *each = user->passwords; each < user->passwords + user->count; each++)
        if (buffer_length(&each->text) == text.length &&
            CRYPTO_memcmp(each->text.data, text.data, text.length) == 0)
            return each;
    return NULL;
}

static struct password *add(struct user *user, struct slice text)
{
    user->count += user->count < MOST_PASSWORDS;
    struct password *last = &user->passwords[user->count - 1];
    user_wipe_password(&last->text);
    buffer_append(&last->text, text);
    last->accepted_at = 0;
    return last;
}

void user_note_accepted(struct user *user, struct slice password, uint64_t time)
{
    if (password.length > LONGEST_KEPT_PASSWORD)
        return;
    pthread_mutex_lock(&user->users->lock);
    struct password *found = find(user, password);
    found = found ? found : add(user, password);
    struct password latest = {found->text, time > found->accepted_at ? time : found->accepted_at};
    memmove(user->passwords + 1, user->passwords,
            (size_t)(found - user->passwords) * sizeof latest);
    user->passwords[0] = latest;
    pthread_mutex_unlock(&user->users->lock);
}

void user_note_refused(struct user *user, struct slice password)
{
    pthread_mutex_lock(&user->users->lock);
    struct password *found = find(user, password);
    if (found)
        found->accepted_at = 0;
    pthread_mutex_unlock(&user->users->lock);
}

uint64_t user_accepted_at(struct user *user, struct slice password)
{
    pthread_mutex_lock(&user->users->lock);
    const struct password *found = find(user, password);
    uint64_t time = found ? found->accepted_at : 0;
    pthread_mutex_unlock(&user->users->lock);
    return time;
}

bool user_choose_password(struct user *user, struct buffer *out)
{
    pthread_mutex_lock(&user->users->lock);
    size_t at = 0;
    while (at < user->count && !user->passwords[at].accepted_at)
        at++;
    bool may_work = at < user->count;
    buffer_append(out, buffer_slice(&user->passwords[may_work ? at : 0].text));
    pthread_mutex_unlock(&user->users->lock);
    return may_work;
}
