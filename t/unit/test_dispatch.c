#include "hearth/proxy/dispatch.h"
#include "suite.h"

START_TEST(every_role_has_traits_and_handlers)
{
    for (int role = 0; role < ROLE_COUNT; role++) {
        ck_assert_msg(command_traits[role], "role %d has no traits", role);
        ck_assert_msg(dispatch_table[role].run && dispatch_table[role].run_in_multi,
                      "role %d has an empty row", role);
    }
}

START_TEST(a_session_command_runs_alone)
{
    for (size_t row = 0; row < command_table_size; row++) {
        const struct command *command = &command_table[row];
        if (command_is(command, TRAIT_SESSION))
            ck_assert_msg(command_is(command, TRAIT_EXCLUSIVE), "%s", command->name);
    }
}

Suite *test_suite(void)
{
    Suite *suite = suite_create("dispatch");
    TCase *tests = tcase_create("dispatch");
    tcase_add_test(tests, every_role_has_traits_and_handlers);
    tcase_add_test(tests, a_session_command_runs_alone);
    suite_add_tcase(suite, tests);
    return suite;
}
