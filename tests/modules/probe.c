/* A Redis module whose commands have keys in every kind of place. Each answers with the name
 * that its server was loaded with, which shows where it ran. The few parts of the module interface
 * that it needs are declared here, as Debian has no package with the header. */
#include <stddef.h>
#include <stdio.h>

typedef int command_function(void *context, void **arguments, int count);

static void (*set_attributes)(void *context, const char *name, int version, int interface);
static int (*create_command)(void *context, const char *name, command_function *run,
                             const char *flags, int first_key, int last_key, int key_step);
static int (*reply_with_text)(void *context, const char *text);
static const char *(*text_of)(const void *string, size_t *length);
static int (*is_asked_for_keys)(void *context);
static void (*declare_key)(void *context, int index);
static void *(*block_client)(void *context, command_function *reply, command_function *timeout,
                             void *release, long long timeout_ms);

static int (*replicate_verbatim)(void *context);

static char server_name[64];

static int say_where(void *context, void **arguments, int count)
{
    (void)arguments, (void)count;
    return reply_with_text(context, server_name);
}

/* Its keys are the arguments that begin with a `k`. */
static int find_keys(void *context, void **arguments, int count)
{
    if (!is_asked_for_keys(context))
        return say_where(context, arguments, count);
    for (int index = 1; index < count; index++)
        if (text_of(arguments[index], NULL)[0] == 'k')
            declare_key(context, index);
    return 0;
}

/* Goes into the replication stream. */
static int echo_to_replicas(void *context, void **arguments, int count)
{
    replicate_verbatim(context);
    return say_where(context, arguments, count);
}

/* Waits until it is unblocked. */
static int wait_here(void *context, void **arguments, int count)
{
    (void)arguments, (void)count;
    block_client(context, say_where, say_where, NULL, 0);
    return 0;
}

int RedisModule_OnLoad(void *context, void **arguments, int count);

int RedisModule_OnLoad(void *context, void **arguments, int count)
{
    int (*find)(const char *name, void *function) = *(void **)context;
    if (count != 1 || find("RedisModule_SetModuleAttribs", &set_attributes) ||
        find("RedisModule_CreateCommand", &create_command) ||
        find("RedisModule_ReplyWithSimpleString", &reply_with_text) ||
        find("RedisModule_StringPtrLen", &text_of) ||
        find("RedisModule_IsKeysPositionRequest", &is_asked_for_keys) ||
        find("RedisModule_KeyAtPos", &declare_key) ||
        find("RedisModule_ReplicateVerbatim", &replicate_verbatim) ||
        find("RedisModule_BlockClient", &block_client))
        return 1;
    set_attributes(context, "probe", 1, 1);
    snprintf(server_name, sizeof(server_name), "%s", text_of(arguments[0], NULL));
    return create_command(context, "probe.second", say_where, "readonly", 2, 2, 1) ||
           create_command(context, "probe.triples", say_where, "write", 1, -1, 3) ||
           create_command(context, "probe.movable", find_keys, "write getkeys-api", 0, 0, 0) ||
           create_command(context, "probe.keyless", say_where, "readonly", 0, 0, 0) ||
           create_command(context, "probe.admin", say_where, "admin", 0, 0, 0) ||
           create_command(context, "probe.echoed", echo_to_replicas, "write", 1, 1, 1) ||
           create_command(context, "probe.wait", wait_here, "write blocking", 1, 1, 1);
}
