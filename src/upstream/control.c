#include "hearth/upstream/control.h"

#include <hiredis/hiredis.h>

#include "hearth/base/assert.h"
#include "hearth/resp/reader.h"

struct control {
    struct call call;
    struct link *link;
    void *owner;
    control_callback *callback;
    void *context;
};

static void on_done(struct call *call, struct slice reply, enum outcome outcome)
{
    struct control *control = CONTAINER_OF(call, struct control, call);
    if (control->callback && outcome == OUTCOME_ANSWERED && control->owner &&
        link_owner(control->link) == control->owner)
        control->callback(control->context, reply);
    free(control);
}

void control_send_bytes(struct link *link, control_callback *callback, void *context,
                        struct slice command)
{
    struct control *control = memory_allocate(sizeof *control);
    *control = (struct control){
        {.done = on_done, .sent_at = clock_now()}, link, link_owner(link), callback, context};
    buffer_append(link_send(link, &control->call), command);
}

void control_send(struct link *link, control_callback *callback, void *context, const char *format,
                  ...)
{
    char *command = NULL;
    va_list arguments;
    va_start(arguments, format);
    int length = redisvFormatCommand(&command, format, arguments);
    va_end(arguments);
    ASSERT(length > 0);
    control_send_bytes(link, callback, context, (struct slice){command, (size_t)length});
    redisFreeCommand(command);
}

bool control_is_setback(struct slice reply)
{
    static const char *const codes[] = {"BUSY", "LOADING", "MASTERDOWN", "MISCONF", "CLUSTERDOWN"};
    for (size_t i = 0; i < COUNT_OF(codes); i++)
        if (resp_error_is(reply, codes[i]))
            return true;
    return false;
}

bool control_is_denial(struct slice reply)
{
    return resp_is_error(reply) && !control_is_setback(reply);
}
