/*
 * A Redis module for the tests of cache-commands. It keeps notes in string keys, and like many
 * modules sends no keyspace notifications. It declares the little that it uses of the module API.
 */
#include <stddef.h>

enum {
    READ = 1,
    WRITE = 2
};

typedef int command(void *context, void **arguments, int count);

static void (*set_attributes)(void *, const char *, int, int);
static int (*create_command)(void *, const char *, command *, const char *, int, int, int);
static void *(*open_key)(void *, void *, int);
static void (*close_key)(void *);
static int (*set_string)(void *, void *);
static char *(*view_string)(void *, size_t *, int);
static int (*reply_with)(void *, const char *, size_t);
static int (*wrong_arity)(void *);

static int set_note(void *context, void **arguments, int count)
{
    if (count != 3)
        return wrong_arity(context);
    void *key = open_key(context, arguments[1], WRITE);
    set_string(key, arguments[2]);
    close_key(key);
    return reply_with(context, "done", 4);
}

/* At most `most` bytes of the note under the last argument. */
static int reply_with_note(void *context, void **arguments, int count, size_t most)
{
    void *key = open_key(context, arguments[count - 1], READ);
    size_t length = 0;
    const char *text = key ? view_string(key, &length, READ) : NULL;
    reply_with(context, text ? text : "", length < most ? length : most);
    close_key(key);
    return 0;
}

static int get_note(void *context, void **arguments, int count)
{
    return reply_with_note(context, arguments, count, (size_t)-1);
}

static int get_initial(void *context, void **arguments, int count)
{
    return reply_with_note(context, arguments, count, 1);
}

int RedisModule_OnLoad(void *context)
{
    int (*find)(const char *, void *) = *(int (**)(const char *, void *))context;
    if (find("RedisModule_SetModuleAttribs", &set_attributes) ||
        find("RedisModule_CreateCommand", &create_command) ||
        find("RedisModule_OpenKey", &open_key) || find("RedisModule_CloseKey", &close_key) ||
        find("RedisModule_StringSet", &set_string) || find("RedisModule_StringDMA", &view_string) ||
        find("RedisModule_ReplyWithStringBuffer", &reply_with) ||
        find("RedisModule_WrongArity", &wrong_arity))
        return 1;
    set_attributes(context, "notes", 1, 1);
    return create_command(context, "note.set", set_note, "write", 1, 1, 1) ||
           create_command(context, "note.get", get_note, "readonly", 1, 1, 1) ||
           create_command(context, "note.initial", get_initial, "readonly", 1, 1, 1) ||
           create_command(context, "note.second", get_note, "readonly", 2, 2, 1) ||
           create_command(context, "note.last", get_note, "readonly", 1, -1, 1) ||
           create_command(context, "json.get", get_note, "readonly", 1, 1, 1);
}
