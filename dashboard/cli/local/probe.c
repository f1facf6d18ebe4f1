#include "dashboard/cli/local/probe.h"

#include <errno.h>
#include <hiredis/hiredis.h>
#include <stdio.h>

#include "common/clock.h"
#include "common/memory.h"

enum {
    TIMEOUT_MS = 1000,
    KEY_SIZE = 32,
};

static redisContext *connect_to(const struct process *process)
{
    struct timeval timeout = clock_interval(TIMEOUT_MS);
    redisContext *connection =
        memory_require(redisConnectWithTimeout(MANIFEST_HOST, process->member.port, timeout));
    if (!connection->err)
        redisSetTimeout(connection, timeout);
    return connection;
}

/* Turns all but a reply of the wanted type into an error. */
static enum probe_result judge(const struct process *process, const redisContext *connection,
                               const redisReply *reply, int type, struct error *error)
{
    if (reply && reply->type == type)
        return PROBE_ANSWERED;
    enum probe_result result = PROBE_REFUSED;
    const char *cause = connection->errstr;
    if (reply) {
        cause = reply->type == REDIS_REPLY_ERROR ? reply->str : "an unexpected reply";
        if (strncmp(cause, "BUSY ", strlen("BUSY ")) == 0)
            result = PROBE_BUSY;
    } else if (connection->err == REDIS_ERR_IO && strcmp(cause, strerror(EAGAIN)) == 0) {
        cause = "no reply";
        result = PROBE_SILENT;
    }
    error_format(error, "the %s on port %d is not serving (%s)",
                 member_kind_name(process->member.kind), process->member.port, cause);
    return result;
}

enum probe_result probe_server(const struct process *server, struct server_info *report,
                               struct error *error)
{
    *report = (struct server_info){0};
    redisContext *connection = connect_to(server);
    redisReply *reply = connection->err ? NULL : redisCommand(connection, "INFO");
    enum probe_result result = judge(server, connection, reply, REDIS_REPLY_STRING, error);
    if (reply && result == PROBE_ANSWERED) {
        struct server_info info;
        bool usable = server_info_parse(&info, (struct slice){reply->str, reply->len}, error);
        result = usable && info.pid == server->pid ? PROBE_ANSWERED : PROBE_REFUSED;
        if (result == PROBE_ANSWERED)
            *report = info;
        else if (info.pid != server->pid)
            error_format(error, "port %d is in use by another Redis", server->member.port);
        else
            error_format(error, "the server on port %d is not serving (%s)", server->member.port,
                         error->text);
    }
    freeReplyObject(reply);
    redisFree(connection);
    return result;
}

char *probe_text(const struct process *process, const char *command, struct error *error)
{
    redisContext *connection = connect_to(process);
    redisReply *reply = connection->err ? NULL : redisCommand(connection, command);
    bool is_text = judge(process, connection, reply, REDIS_REPLY_STRING, error) == PROBE_ANSWERED;
    char *text = reply && is_text ? memory_copy_text(reply->str) : NULL;
    freeReplyObject(reply);
    redisFree(connection);
    return text;
}

void probe_tell(const struct process *server, const char *command)
{
    redisContext *connection = connect_to(server);
    if (!connection->err)
        freeReplyObject(redisCommand(connection, command));
    redisFree(connection);
}

/* False if the group owns no slot. */
static bool find_key(const struct topology *topology, size_t group, char key[KEY_SIZE])
{
    bool owns = false;
    for (unsigned slot = 0; slot < SLOT_COUNT && !owns; slot++)
        owns = topology->owners[slot] == group;
    for (unsigned number = 0; owns; number++) {
        snprintf(key, KEY_SIZE, "keyway-probe-%u", number);
        if (topology->owners[slot_of_key(slice_of(key))] == group)
            break;
    }
    return owns;
}

bool probe_proxy(const struct process *proxy, const struct topology *topology, size_t group,
                 struct error *error)
{
    char key[KEY_SIZE];
    if (!find_key(topology, group, key))
        return true;
    redisContext *connection = connect_to(proxy);
    const char *password = settings_text(topology->settings, SETTING_PASSWORD);
    if (*password && !connection->err)
        freeReplyObject(redisCommand(connection, "AUTH %s", password));

    redisReply *reply = connection->err ? NULL : redisCommand(connection, "EXISTS %s", key);
    bool serving = judge(proxy, connection, reply, REDIS_REPLY_INTEGER, error) == PROBE_ANSWERED;
    freeReplyObject(reply);
    redisFree(connection);
    return serving;
}
