/*
 * The passwords that the upstream has lately accepted, by user, for all workers. Clients of one
 * user share links, which log in with whichever of these still works. A user lasts while it is
 * held. Safe to use from any thread.
 */
#ifndef HEARTH_PROXY_CORE_USERS_H
#define HEARTH_PROXY_CORE_USERS_H

#include "hearth/base/buffer.h"

struct users;
struct user;

struct users *users_create(void);
/* Once every user has been released. */
void users_destroy(struct users *users);

/* Finds or adds it, and holds it. */
struct user *users_get(struct users *users, struct slice name);
void user_release(struct user *user);

/* The upstream has accepted this password, in a login that was sent at `time`. */
void user_note_accepted(struct user *user, struct slice password, uint64_t time);
void user_note_refused(struct user *user, struct slice password);
/* When it was last accepted, or zero if it is not known to work. */
uint64_t user_accepted_at(struct user *user, struct slice password);
/* Appends the latest one that is not known to fail. If there is none: the latest, and false. */
bool user_choose_password(struct user *user, struct buffer *out);

/* Wipes and frees a buffer that has held a password. */
void user_wipe_password(struct buffer *password);

#endif
