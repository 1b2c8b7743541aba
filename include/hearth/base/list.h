/* A circular doubly linked list, embedded in its members. It owns nothing. */
#ifndef HEARTH_BASE_LIST_H
#define HEARTH_BASE_LIST_H

#include <stdbool.h>

#include "hearth/base/memory.h"

/* Serves as the head and as a member's place. A member in no list is an empty list. */
struct list {
    struct list *next;
    struct list *previous;
};

/* The body may remove the current member, but no other. */
#define LIST_EACH(item, head, type, member)                                                        \
    for (type *item = CONTAINER_OF((head)->next, type, member), *item##_next;                      \
         (struct list *)(void *)((char *)item + offsetof(type, member)) != (head) &&               \
         (item##_next = CONTAINER_OF(item->member.next, type, member), true);                      \
         item = item##_next)

static inline void list_init(struct list *list)
{
    list->next = list->previous = list;
}

static inline bool list_is_empty(const struct list *list)
{
    return list->next == list;
}

static inline void list_append(struct list *head, struct list *member)
{
    member->previous = head->previous;
    member->next = head;
    head->previous->next = member;
    head->previous = member;
}

/* Harmless on a member that is in no list. */
static inline void list_remove(struct list *member)
{
    member->previous->next = member->next;
    member->next->previous = member->previous;
    list_init(member);
}

/* Makes `head` the head of all that `from` held. */
static inline void list_take(struct list *head, struct list *from)
{
    list_append(from, head);
    list_remove(from);
}

#endif
