/* Each test_*.c is a program of its own: it defines test_suite, and main.c runs it. */
#ifndef HEARTH_TEST_SUITE_H
#define HEARTH_TEST_SUITE_H

#include <check.h>

Suite *test_suite(void);

#endif
