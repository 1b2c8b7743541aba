#include "hearth/base/assert.h"

#include <stdlib.h>

#include "hearth/base/log.h"

void assert_fail(const char *condition, const char *file, int line)
{
    log_write(LOG_WARNING, "Hearth has a bug, and stops rather than risk a wrong reply: %s:%d: %s",
              file, line, condition);
    log_stop();
    abort();
}
