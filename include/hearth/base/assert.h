/*
 * States what must hold, in every build. A check takes constant time and never judges input: what
 * a client or a server sends gets an error, not an abort.
 */
#ifndef HEARTH_BASE_ASSERT_H
#define HEARTH_BASE_ASSERT_H

#define ASSERT(condition)                                                                          \
    (__builtin_expect(!(condition), 0) ? assert_fail(#condition, __FILE__, __LINE__) : (void)0)

/* Logs the failure, and aborts. */
_Noreturn void assert_fail(const char *condition, const char *file, int line) __attribute__((cold));

#endif
